"""`drivegate points`."""

import csv
import io

from harness.process import drivegate, points


def test_points_as_json_have_the_public_fields():
    listed = points("st-servo-ntl")
    assert list(listed[0]) == ["path", "ref", "type", "unit", "access", "min", "max", "description"]
    position = next(point for point in listed if point["path"] == "status/position")
    assert (position["type"], position["access"]) == ("Int32", "read")
    assert 'did you mean "st-servo-ntl"' in drivegate("points", "st-servo").stderr


def test_a_tag_list_has_every_point_and_keeps_text_as_text(tmp_path):
    tags = list(csv.DictReader(io.StringIO(drivegate("points", "vpv", "--csv").stdout)))
    assert [(tag["path"], tag["type"]) for tag in tags] == [
        (point["path"], point["type"]) for point in points("vpv")
    ]

    profile = tmp_path / "own.toml"
    point = 'path = "status/a", ref = "01-02", at = 0, type = "i16", range = [-5, 5], en = "=1+1, \\"x\\""'
    profile.write_text(f'format = 1\nname = "own"\nprotocol = "modbus"\npoints = [{{ {point} }}]')
    listing = drivegate("points", profile, "--csv", "--device", "d").stdout
    tag, command = csv.DictReader(io.StringIO(listing))
    assert (command["path"], command["type"]) == ("commands/read_parameters", "Boolean")
    assert (tag["ref"], tag["min"], tag["description"]) == ("'01-02", "-5", '\'=1+1, "x"')
    assert tag["node_id"] == "nsu=urn:drivegate:devices;s=d/status/a"
