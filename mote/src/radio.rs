//! What firmware must say about its radio, and the figures of five common chips.

/// One setting of a radio's transmitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// Output power in tenths of a dBm.
    pub deci_dbm: i16,
    /// Current while sending, in µA.
    pub send_ua: u16,
}

impl Level {
    /// Output power in dBm.
    pub fn dbm(self) -> f64 {
        f64::from(self.deci_dbm) / 10.0
    }
}

/// An IEEE 802.15.4 transceiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Radio {
    /// The chip's name in lower case.
    pub name: &'static str,
    /// From 1 to 16 power levels, weakest first.
    pub levels: &'static [Level],
    /// Current while listening or receiving, in µA.
    pub listen_ua: u16,
    /// The weakest frame that the receiver can decode.
    pub sensitivity_dbm: i8,
    /// The lowest RSSI that it reports. Weaker frames read as this value.
    pub rssi_floor_dbm: i8,
    /// The step between RSSI readings.
    pub rssi_step_db: u8,
}

/// Pairs of tenths of a dBm and tenths of a mA.
const fn levels<const N: usize>(table: [(i16, u16); N]) -> [Level; N] {
    let mut levels = [Level { deci_dbm: 0, send_ua: 0 }; N];
    let mut i = 0;
    while i < N {
        levels[i] = Level { deci_dbm: table[i].0, send_ua: table[i].1 * 100 };
        i += 1;
    }
    levels
}

// docs/simulator.md says which currents are from data sheets and which are estimates.
#[rustfmt::skip]
impl Radio {
    /// The radio of MICAz and TelosB motes.
    pub const CC2420: Radio = Radio {
        name: "cc2420",
        levels: &levels([
            (-250, 88), (-150, 99), (-100, 110), (-70, 128), (-50, 140), (-30, 154), (-10, 167), (0, 174),
        ]),
        listen_ua: 18_800, sensitivity_dbm: -95, rssi_floor_dbm: -95, rssi_step_db: 1,
    };

    /// The radio of IoT-LAB M3 motes.
    pub const AT86RF231: Radio = Radio {
        name: "at86rf231",
        levels: &levels([
            (-170, 74), (-120, 80), (-90, 85), (-70, 89), (-50, 95), (-40, 98), (-30, 102), (-20, 106),
            (-10, 111), (0, 116), (7, 121), (13, 125), (18, 129), (23, 134), (28, 138), (30, 140),
        ]),
        listen_ua: 12_300, sensitivity_dbm: -101, rssi_floor_dbm: -91, rssi_step_db: 1,
    };

    /// The radio of OpenMote boards. It draws 20 mA on a strong frame, but most listening is waiting.
    pub const CC2538: Radio = Radio {
        name: "cc2538",
        levels: &levels([
            (-240, 160), (-150, 172), (-130, 177), (-110, 182), (-90, 189), (-70, 197), (-50, 206),
            (-30, 218), (-10, 232), (0, 240), (10, 250), (30, 274), (50, 303), (70, 340),
        ]),
        listen_ua: 24_000, sensitivity_dbm: -97, rssi_floor_dbm: -97, rssi_step_db: 1,
    };

    /// Nordic's nRF52840, with its crystal running and its DC/DC converter on.
    pub const NRF52840: Radio = Radio {
        name: "nrf52840",
        levels: &levels([
            (-400, 38), (-200, 43), (-160, 44), (-120, 46), (-80, 49), (-40, 54), (0, 64), (20, 89),
            (30, 101), (40, 112), (50, 125), (60, 138), (70, 151), (80, 164),
        ]),
        listen_ua: 6_530, sensitivity_dbm: -100, rssi_floor_dbm: -92, rssi_step_db: 1,
    };

    /// Texas Instruments' CC2652.
    pub const CC2652: Radio = Radio {
        name: "cc2652",
        levels: &levels([
            (-200, 45), (-150, 48), (-100, 52), (-50, 60), (0, 73), (10, 77), (20, 81), (30, 85), (40, 90), (50, 96),
        ]),
        listen_ua: 6_900, sensitivity_dbm: -100, rssi_floor_dbm: -100, rssi_step_db: 1,
    };

    /// Every built-in radio.
    pub const ALL: &'static [Radio] =
        &[Self::CC2420, Self::AT86RF231, Self::CC2538, Self::NRF52840, Self::CC2652];
}

impl Radio {
    /// The built-in radio of this name, in any letter case.
    pub fn named(name: &str) -> Option<Radio> {
        Self::ALL.iter().copied().find(|radio| radio.name.eq_ignore_ascii_case(name))
    }

    /// The place of the strongest level, at which beacons and mail are sent.
    pub(crate) fn top(&self) -> u8 {
        self.levels.len().clamp(1, proto::enrol::MAX_LEVELS) as u8 - 1
    }

    pub(crate) fn level(&self, place: u8) -> Level {
        self.levels.get(usize::from(place)).copied().unwrap_or(Level { deci_dbm: 0, send_ua: 0 })
    }
}
