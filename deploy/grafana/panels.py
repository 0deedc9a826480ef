"""The kinds of panel and variable that the dashboards use, on Grafana's own builders."""

from typing import Any

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
# The word and the colour of the values 0, 1 and so on.
States = list[tuple[str, str]]


def board(uid: str, title: str, *variables: dashboard.QueryVariable) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("drivegate").type(model.DashboardLinkType.DASHBOARDS).tags(["drivegate"])
    return (
        dashboard.Dashboard(f"drivegate: {title}")
        .uid(f"drivegate-{uid}")
        .tags(["drivegate"])
        .refresh("10s")
        .time("now-30m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
        .variables(
            [dashboard.DatasourceVariable("datasource").label("Source").type("prometheus"), *variables]
        )
    )


def variable(name: str, label: str, series: str, many: bool = False) -> dashboard.QueryVariable:
    """Offers the values that the label `name` has in `series`."""
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(many)
        .include_all(many)
    )


def _queries(by_legend: dict[str, str]) -> list[Any]:
    return [
        prometheus.Dataquery().ref_id(chr(ord("A") + index)).expr(query).legend_format(legend).range()
        for index, (legend, query) in enumerate(by_legend.items())
    ]


def _instant(query: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id("A").expr(query).instant()


def _words(states: States) -> list[model.ValueMapping]:
    results = {
        str(n): model.ValueMappingResult(word, colour, index=n) for n, (word, colour) in enumerate(states)
    }
    return [model.ValueMap(results)]


def number(title: str, query: str, unit: str = "none", bad_from: float | None = None) -> stat.Panel:
    steps = [model.Threshold(None, "green")] + (
        [] if bad_from is None else [model.Threshold(bad_from, "red")]
    )
    return (
        stat.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(_instant(query))
        .unit(unit)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .span(4)
        .height(4)
    )


def state(title: str, query: str, states: States) -> stat.Panel:
    return number(title, query).mappings(_words(states))


def bars(title: str, by_legend: dict[str, str]) -> bargauge.Panel:
    """The latest value of each series."""
    return (
        bargauge.Panel()
        .title(title)
        .datasource(SOURCE)
        .targets([query.instant() for query in _queries(by_legend)])
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .orientation(style.VizOrientation.HORIZONTAL)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .min(0)
        .span(8)
        .height(8)
    )


def graph(title: str, unit: str, by_legend: dict[str, str]) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    return (
        timeseries.Panel()
        .title(title)
        .datasource(SOURCE)
        .targets(_queries(by_legend))
        .unit(unit)
        .legend(legend.placement(style.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI))
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .span(12)
        .height(8)
    )


def timeline(title: str, states: States, by_legend: dict[str, str]) -> statetimeline.Panel:
    return (
        statetimeline.Panel()
        .title(title)
        .datasource(SOURCE)
        .targets(_queries(by_legend))
        .mappings(_words(states))
        # Under the default scheme, thresholds would take the place of the mappings.
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .merge_values(True)
        .span(12)
        .height(8)
    )


def listing(title: str, query: str, states: States, links: dict[str, str]) -> table.Panel:
    """A row for each series. `links` has the address that a label's column leads to."""
    columns = {"excludeByName": {"Time": True}, "renameByName": {"Value": "state"}}
    colours = [
        model.DynamicConfigValue("mappings", _words(states)),
        model.DynamicConfigValue("custom.cellOptions", {"type": "color-text"}),
    ]
    panel = (
        table.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(_instant(query).format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig("organize", options=columns))
        .override_by_name("state", colours)
        .filterable(True)
        .span(24)
        .height(9)
    )
    for label, url in links.items():
        panel.override_by_name(label, [model.DynamicConfigValue("links", [{"title": "Open", "url": url}])])
    return panel
