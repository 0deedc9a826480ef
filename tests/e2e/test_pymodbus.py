"""The gateway against pymodbus as the drive, and pymodbus as the master of the simulated drive."""

import asyncio
import threading

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from harness.null_modem import NullModem
from harness.process import PATIENCE, until
from harness.site import ALL

MODES = [("modbus-rtu", FramerType.RTU), ("modbus-ascii", FramerType.ASCII)]


class Registers:
    """A pymodbus serial server that holds an ST-Servo's addresses."""

    def __init__(self, site, port, framer, values):
        words = [0] * 0x9A00
        for address, value in values.items():
            words[address : address + len(value)] = value
        self.loop = asyncio.new_event_loop()
        thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        thread.start()
        site.callback(self.loop.call_soon_threadsafe, self.loop.stop)

        async def serve():
            device = SimDevice(id=5, simdata=[SimData(0, values=words, datatype=DataType.REGISTERS)])
            self.server = ModbusSerialServer(device, framer=framer, port=port, baudrate=115200)
            await self.server.serve_forever(background=True)

        self.run(serve())
        site.callback(lambda: self.run(self.server.shutdown()))

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def get(self, address, count=1):
        return list(self.run(self.server.async_getValues(5, 3, address, count)))

    def put(self, address, values):
        self.run(self.server.async_setValues(5, 16, address, values))


@pytest.mark.parametrize("low_word_first", [False, True])
@pytest.mark.parametrize(("protocol", "framer"), MODES)
def test_the_gateway_reads_and_writes_a_pymodbus_server(site, protocol, framer, low_word_first):
    def long(high, low):
        return [low, high] if low_word_first else [high, low]

    modem = NullModem()
    site.callback(modem.stop)
    values = {
        0x080B: long(0, 1),
        0x1006: [0xFED4, 123],
        0x1020: long(0xFFFE, 0x1DC0),
        0x10E0: [0x5354, 0x2D53, 0x6572, 0x766F],
    }
    drive = Registers(site, modem.ports[0], framer, values)
    broker = site.broker()
    site.gateway(
        lines={"bus": {"port": modem.ports[1], "protocol": protocol, "baud": 115200, "timeout": "2s"}},
        devices={"drive": {"line": "bus", "profile": "st-servo-ntl", "address": 5, "allow": ALL}},
        mqtt={"url": broker.url, "role": "engineer"},
    )
    mqtt = site.mqtt(broker)
    mqtt.point("drive/status/position", -123456)
    assert mqtt.point("drive/status/speed", -300)["unit"] == "rpm"
    mqtt.point("drive/status/current", 12.3)
    mqtt.point("drive/info/drive_model", "ST-Servo")

    assert mqtt.set("drive", "0x0110", 5.1)["result"] == "ok"
    assert drive.get(0x0110) == [51]
    assert mqtt.set("drive", "0x0807", -70000)["result"] == "ok"
    assert drive.get(0x0807, 2) == long(0xFFFE, 0xEE90)
    assert mqtt.call("drive", "move_absolute", position=65538)["result"] == "ok"
    assert (drive.get(0x2002, 2), drive.get(0x201E)) == (long(1, 2), [1])
    assert mqtt.call("drive", "stop")["result"] == "ok"
    assert drive.get(0x201E) == [9]

    drive.put(0x1005, [3])
    mqtt.point("drive/status/fault", True)
    mqtt.point("drive/alarms/code", 3)


@pytest.mark.parametrize(("protocol", "framer"), MODES)
def test_pymodbus_masters_the_simulated_drive(site, protocol, framer):
    simulator = site.simulator(protocol=protocol)
    master = ModbusSerialClient(simulator.port, framer=framer, baudrate=115200, timeout=5)
    assert master.connect()
    site.callback(master.close)

    assert master.read_holding_registers(0x10E0, count=4).registers == [0x5354, 0x2D53, 0x6572, 0x766F]
    assert not master.write_register(0x010A, 77).isError()
    assert master.read_holding_registers(0x010A).registers == [77]
    assert master.write_register(0x010A, 1001).isError(), "out of range"
    assert master.write_register(0x1006, 1).isError(), "read-only"
    assert master.read_coils(0).exception_code == 1

    assert not master.write_registers(0x2002, [0, 300]).isError()
    assert not master.write_register(0x201E, 1).isError()
    until(lambda: master.read_holding_registers(0x1020, count=2).registers == [0, 300])
