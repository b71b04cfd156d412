"""A Home Assistant in this process, and a broker, a daemon and an emulator beside it."""

# Only this check's own environment has Home Assistant.
# mypy: disable-error-code="import-not-found"

import asyncio
import logging
import os
import re
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from homeassistant import bootstrap, config_entries, core, loader, setup
from homeassistant.helpers import device_registry, entity_registry

FAIRLINK = str(Path(os.environ["FAIRLINK"]).resolve())
PATIENCE_S = 180
# In a mixed network, a is a door, b a switch, and c and d are climate sensors.
LINKS = ["sink,a", "sink,b", "b,c", "sink,d"]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


async def until(what: str, actual: Callable[[], object], expected: object = True) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while (last := actual()) != expected:
        if time.monotonic() > deadline:
            raise AssertionError(f"{what}: expected {expected!r}, and still have {last!r}")
        await asyncio.sleep(0.2)
    print(f"ok: {what}", flush=True)


class Complaints(logging.Handler):
    """Home Assistant reports a bad entity, unit or template only in its log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        is_stopped_broker = record.name == "homeassistant.components.mqtt.client"
        # MQTT offers these two platforms too, and they need the web interface.
        is_picture = record.name == "homeassistant.setup" and re.search("camera|image", record.getMessage())
        if record.name.startswith("homeassistant") and not is_stopped_broker and not is_picture:
            self.lines.append(self.format(record))


class Programs:
    def __init__(self, folder: Path) -> None:
        self.folder, self.broker_port, self.http_port = folder, free_port(), free_port()
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        (folder / "site.csv").write_text("src,dst,gain_db\n" + "".join(f"{link},-65\n" for link in LINKS))
        (folder / "mosquitto.conf").write_text(
            f"user root\nlistener {self.broker_port} 127.0.0.1\nallow_anonymous true\n"
            f"persistence true\npersistence_location {folder}/\n"
        )
        (folder / "fairlink.toml").write_text(
            f"listen = '{self.http_port}'\nstate_dir = 'state'\nkey_file = 'key'\ntoken_file = 'token'\n"
            "serial.port = 'radio'\nmotes.c.name = 'Greenhouse'\n"
            f"[mqtt]\nurl = 'mqtt://127.0.0.1:{self.broker_port}'\nhome_assistant = true\ncommands = true\n"
        )
        self.call("keygen key")
        self.call("token token")

    def call(self, words: str) -> str:
        return subprocess.check_output([FAIRLINK, *words.split()], cwd=self.folder, text=True)

    def start(self, name: str, *command: str) -> None:
        with (self.folder / f"{name}.log").open("ab") as log:
            self.running[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def start_broker(self) -> None:
        self.start("broker", "mosquitto", "-c", "mosquitto.conf")

    def start_daemon(self) -> None:
        self.start("daemon", FAIRLINK, "run", "--config", "fairlink.toml")

    def start_radio(self, profile: str) -> None:
        flags = f"site.csv --sink sink --symmetric --port radio --key-file key --speed 20 --profile {profile}"
        self.start("radio", FAIRLINK, "emulate", *flags.split())

    def stop(self, *names: str) -> None:
        for name in names:
            program = self.running.pop(name)
            program.terminate()
            program.wait()


class Home:
    """Home Assistant's core, its registries and its MQTT integration, with no web interface."""

    def __init__(self, folder: Path) -> None:
        self.hass: Any = core.HomeAssistant(str(folder))

    async def start(self, broker_port: int) -> None:
        hass = self.hass
        hass.config.skip_pip = True
        loader.async_setup(hass)
        hass.config_entries = config_entries.ConfigEntries(hass, {})
        await bootstrap.async_load_base_functionality(hass)
        # MQTT depends on these only for uploading certificates in the web interface.
        hass.config.components.update(["http", "file_upload", "websocket_api"])
        Path(hass.config.path("configuration.yaml")).touch()
        assert await setup.async_setup_component(hass, "homeassistant", {})
        await hass.async_start()
        form = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        answers = {"broker": "127.0.0.1", "port": broker_port}
        done = await hass.config_entries.flow.async_configure(form["flow_id"], answers)
        assert done["type"] == "create_entry", done

    def devices(self) -> list[str]:
        return sorted(device.name for device in device_registry.async_get(self.hass).devices.values())

    def entities(self, device: str) -> dict[str, str | None]:
        """Each one's device class, for the device whose entities' ids begin so."""
        known = entity_registry.async_get(self.hass).entities.values()
        return {it.entity_id: it.original_device_class for it in known if f".{device}_" in it.entity_id}

    def state(self, entity: str) -> str | None:
        found = self.hass.states.get(entity)
        return str(found.state) if found else None

    def number(self, entity: str) -> float:
        try:
            return float(self.state(entity) or "nan")
        except ValueError:
            return float("nan")

    async def use(self, service: str, entity: str, **data: object) -> None:
        domain = entity.partition(".")[0]
        await self.hass.services.async_call(domain, service, {"entity_id": entity, **data}, blocking=True)
