"""Released nodes and today's in one network, under today's daemon."""

import json

from rig import CACHE, TODAY, Site

EMULATOR = CACHE / "out/debug/mixed-emulator"


class Mixtures(Site):
    """On the line sink, a, b, c, d, a reading can reach the sink only through every node before its mote."""

    def assert_delivers_every_reading(self, released: list[str], scenario: str = "") -> None:
        self.write("scenario.toml", scenario)
        emulator = self.emulator(EMULATOR, "--released", ",".join(released), "--scenario", "scenario.toml")
        daemon = self.daemon(TODAY)
        first = self.wait_until_formed(daemon)
        self.wait_for_more_readings()
        # A second plan goes down the line, and its confirmations come up, while readings are under way.
        self.reload(daemon, "network.period = '10s'")
        self.wait_until_formed(daemon, after_epoch=first["plan_epoch"])
        self.wait_for_more_readings(30)
        self.assert_all_understood(daemon)

        truth = json.loads(self.stop(emulator))
        self.stop(daemon.process)
        self.assertEqual(truth["released"], sorted(released))
        self.assertEqual(self.seqs(), {mote: list(range(count)) for mote, count in truth["samples"].items()})

    def test_released_motes_and_todays_relay_for_each_other(self) -> None:
        # Today's a relays for the released b, which relays for today's c, which relays for the released d.
        self.assert_delivers_every_reading(["b", "d"])

    def test_a_released_mote_joins_motes_that_doze_and_they_wake_for_it(self) -> None:
        self.write("scenario.toml", "[[add]]\nat = '25m'\nmote = 'd'")
        emulator = self.emulator(EMULATOR, "--released", "d", "--scenario", "scenario.toml")
        daemon = self.daemon(TODAY)
        self.wait_until_formed(daemon)
        self.wait_for_more_readings()
        status = daemon.status()
        self.assertIsNone(status["dozing_s"])
        self.assertTrue(any("may doze" in change["cause"] for change in status["changes"]), status["changes"])

        truth = json.loads(self.stop(emulator))
        self.stop(daemon.process)
        self.assertEqual(self.seqs(), {mote: list(range(count)) for mote, count in truth["samples"].items()})

    def test_a_released_coordinator_serves_todays_motes_over_a_noisy_line(self) -> None:
        self.assert_delivers_every_reading(["sink"], "[[garble]]\nshare = 0.01")

    def test_a_released_coordinator_serves_motes_of_both_kinds(self) -> None:
        self.assert_delivers_every_reading(["sink", "a", "c"])
