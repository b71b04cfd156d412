"""What a user of Home Assistant sees and does, from the first mote to the last change."""

import asyncio
import json
import logging
import tempfile
from pathlib import Path

from household import Complaints, Home, Programs, until


def of_every_mote(device: str) -> dict[str, str | None]:
    return {
        f"sensor.{device}_battery": "battery",
        f"sensor.{device}_signal": "signal_strength",
        f"button.{device}_read_now": None,
        f"button.{device}_identify": "identify",
        f"button.{device}_restart": "restart",
    }


def of_climate(device: str) -> dict[str, str | None]:
    return of_every_mote(device) | {
        f"sensor.{device}_temperature": "temperature",
        f"sensor.{device}_humidity": "humidity",
        f"sensor.{device}_battery_voltage": "voltage",
        f"switch.{device}_led": None,
    }


async def everything_is_found(home: Home) -> None:
    await until("devices", home.devices, ["Greenhouse", "Mote a", "Mote b", "Mote d", "fairlink gateway"])
    await until("a sensor's entities", lambda: home.entities("greenhouse"), of_climate("greenhouse"))
    door = {"binary_sensor.mote_a_door": "door", "sensor.mote_a_battery_voltage": "voltage"}
    await until("a door's entities", lambda: home.entities("mote_a"), of_every_mote("mote_a") | door)
    switch = {"switch.mote_b_switch": None, "number.mote_b_level": None, "sensor.mote_b_power": "power"}
    await until("a switch's entities", lambda: home.entities("mote_b"), of_every_mote("mote_b") | switch)
    await until("a temperature", lambda: -20 < home.number("sensor.greenhouse_temperature") < 50)
    await until("a battery", lambda: 90 <= home.number("sensor.greenhouse_battery") <= 100)
    await until("a signal", lambda: home.number("sensor.greenhouse_signal") >= 6)
    await until("the door opens", lambda: home.state("binary_sensor.mote_a_door"), "on")
    await until("the door shuts", lambda: home.state("binary_sensor.mote_a_door"), "off")


async def controls_work(home: Home, programs: Programs) -> None:
    await home.use("set_value", "number.mote_b_level", value=40)
    await home.use("turn_on", "switch.mote_b_switch")
    await until("the level follows", lambda: home.number("number.mote_b_level"), 40)
    await until("the switch turns on", lambda: home.state("switch.mote_b_switch"), "on")
    await until("the mote draws power", lambda: home.number("sensor.mote_b_power") > 0)
    await home.use("turn_off", "switch.mote_b_switch")
    await until("the switch turns off", lambda: home.state("switch.mote_b_switch"), "off")
    for button in ["read_now", "identify", "restart"]:
        await home.use("press", f"button.greenhouse_{button}")

    def confirmed() -> list[str]:
        commands = json.loads(programs.call("status --config fairlink.toml --json"))["commands"]
        return sorted(command["action"] for command in commands if command["state"] == "confirmed")

    await until("each command ran once", confirmed, ["identify", "read", "restart", "set", "set", "set"])


async def absences_show(home: Home, programs: Programs) -> None:
    def states() -> list[str | None]:
        return [home.state("binary_sensor.fairlink_gateway_network"), home.state("switch.mote_b_switch")]

    programs.stop("daemon")
    await until("without the daemon", states, ["off", "unavailable"])
    programs.start_daemon()
    await until("with the daemon back", states, ["on", "off"])
    programs.stop("radio")
    await until("without the radio", states, ["off", "unavailable"])


async def entities_leave(home: Home, programs: Programs) -> None:
    programs.call("forget d --config fairlink.toml")
    await until(
        "a forgotten mote leaves", home.devices, ["Greenhouse", "Mote a", "Mote b", "fairlink gateway"]
    )
    programs.stop("broker")
    programs.call("forget a --config fairlink.toml")
    programs.stop("daemon")
    programs.start_broker()
    # The daemon is back at once, and Home Assistant only at its next try.
    programs.start_daemon()
    await until("also while the broker was away", home.devices, ["Greenhouse", "Mote b", "fairlink gateway"])
    programs.start_radio("climate")
    await until("entities follow new firmware", lambda: home.entities("mote_b"), of_climate("mote_b"))
    await until("a living mote comes back", lambda: home.entities("mote_a"), of_climate("mote_a"))


async def main(folder: Path) -> None:
    programs, home, complaints = Programs(folder), Home(folder), Complaints()
    logging.getLogger().addHandler(complaints)
    try:
        programs.start_broker()
        programs.start_daemon()
        programs.start_radio("mixed")
        await until("the broker runs", lambda: "running" in (folder / "broker.log").read_text())
        await home.start(programs.broker_port)
        await everything_is_found(home)
        await controls_work(home, programs)
        await absences_show(home, programs)
        await entities_leave(home, programs)
        assert not complaints.lines, "Home Assistant has complained"
        print("ok: Home Assistant has logged no complaint")
    except BaseException:
        print((folder / "daemon.log").read_text(), *complaints.lines, sep="\n")
        raise
    finally:
        await home.hass.async_stop(force=True)
        programs.stop(*programs.running)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(main(Path(name)))
