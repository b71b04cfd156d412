//! Scenario files: the air's settings, and what goes wrong when. docs/simulator.md gives the format.

use std::{path::Path, path::PathBuf, sync::Arc, time::Duration};

use proto::{Channel, Slot, timetable::SLOT_US};
use serde::{Deserialize, Deserializer, de};

use crate::{Error, air::Curve, uniform};

/// The scenarios that are built in, by name.
const SHIPPED: [(&str, &str); 6] = [
    ("relay-dies", include_str!("../scenarios/relay-dies.toml")),
    ("link-fades", include_str!("../scenarios/link-fades.toml")),
    ("channel-jammed", include_str!("../scenarios/channel-jammed.toml")),
    ("wifi", include_str!("../scenarios/wifi.toml")),
    ("bad-cable", include_str!("../scenarios/bad-cable.toml")),
    ("bad-day", include_str!("../scenarios/bad-day.toml")),
];

/// A number from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Within<const MIN: i32, const MAX: i32>(pub(crate) f64);

impl<'de, const MIN: i32, const MAX: i32> Deserialize<'de> for Within<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match f64::deserialize(from)? {
            value if (f64::from(MIN)..=f64::from(MAX)).contains(&value) => Ok(Within(value)),
            value => {
                Err(de::Error::custom(format!("{value} is out of range: give a number from {MIN} to {MAX}")))
            }
        }
    }
}

/// A time or a length, written like `90s` or `1h 30m`.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub(crate) struct Time(#[serde(with = "humantime_serde")] Duration);

impl Time {
    pub(crate) fn slots(self) -> Slot {
        (self.0.as_micros() / u128::from(SLOT_US)).min(1 << 48) as Slot
    }

    /// The end of something that starts now and lasts `length`, or for ever.
    pub(crate) fn until(self, length: Option<Time>) -> Slot {
        length.map_or(Slot::MAX, |length| self.slots() + length.slots())
    }
}

/// A node's id, which people write with quotes or, if it is a number, without.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "a node's id, or \"@busiest\" or \"@random\"")]
pub(crate) enum Id {
    Text(String),
    Number(u64),
}

impl Id {
    pub(crate) fn text(&self) -> String {
        match self {
            Id::Text(text) => text.clone(),
            Id::Number(number) => number.to_string(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AirSettings {
    pub(crate) fading_db: Within<0, 20>,
    pub(crate) rssi_offset_db: Within<0, 20>,
    pub(crate) drift_ppm: Within<0, 500>,
    pub(crate) noise_dbm: Option<Within<-130, 0>>,
    pub(crate) curve: Curve,
    pub(crate) capture_us: Within<0, 5000>,
    pub(crate) tick_us: Within<0, 200>,
    pub(crate) link_fade_db: Within<0, 40>,
    pub(crate) rssi_jitter_db: Within<0, 20>,
    pub(crate) leakage: Within<0, 1000>,
    pub(crate) straddling: Within<0, 1>,
    pub(crate) reset_phase_us: Within<0, 10_000>,
}

impl AirSettings {
    /// The fixed error in the RSSI of this node's chip.
    pub(crate) fn rssi_offset_db_of(&self, node: usize, seed: u64) -> f64 {
        self.rssi_offset_db.0 * (2.0 * uniform(&[seed, node as u64, 2]) - 1.0)
    }
}

impl Default for AirSettings {
    fn default() -> Self {
        AirSettings {
            fading_db: Within(1.5),
            rssi_offset_db: Within(3.0),
            drift_ppm: Within(40.0),
            noise_dbm: None,
            curve: Curve::Measured,
            // The preamble and the start delimiter.
            capture_us: Within(160.0),
            // Firmware times frames with a 32768 Hz timer.
            tick_us: Within(1e6 / 32768.0),
            link_fade_db: Within(2.0),
            // With the rounding to whole dB, this is the error of the AT86RF231's steps of 3 dB.
            rssi_jitter_db: Within(0.8),
            leakage: Within(1.0),
            straddling: Within(1.0),
            reset_phase_us: Within(SLOT_US.into()),
        }
    }
}

/// The motes that are provisioned with mains power, and as leaves.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Roles {
    pub(crate) mains: Vec<Id>,
    pub(crate) leaves: Vec<Id>,
}

/// Declares an event's table. Every one has a time, and none takes an unknown key.
macro_rules! event {
    ($name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty),* }) => {
        #[derive(Clone, Debug, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $name {
            #[serde(default)]
            pub(crate) at: Time,
            $($(#[$attribute])* pub(crate) $field: $type),*
        }
    };
}

event!(Moment {});
event!(OfMote { mote: Id });
event!(Reboot { mote: Id, lasts: Option<Time> });
event!(Move { mote: Id, near: Id });
event!(Add { mote: Id, near: Option<Id>, #[serde(default)] wrong_key: bool });
event!(Fade { mote: Id, peer: Option<Id>, db: Within<0, 200>, lasts: Option<Time> });
event!(Jam {
    channels: Vec<Channel>,
    dbm: Within<-130, 30>,
    duty: Option<Within<0, 1>>,
    burst: Option<Time>,
    lasts: Option<Time>
});
event!(Noise { file: PathBuf, channels: Option<Vec<Channel>>, lasts: Option<Time>, #[serde(skip)] levels: Arc<[f64]> });
event!(Temperature { mote: Id, celsius: Within<-60, 150>, #[serde(default)] over: Time });
event!(Neighbour { near: Option<Id> });
event!(Outage { lasts: Time });
event!(Garble { share: Within<0, 1>, lasts: Option<Time> });

/// The air's settings and a list of timed events. The default has realistic air and no events.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    pub(crate) air: AirSettings,
    pub(crate) roles: Roles,
    pub(crate) die: Vec<OfMote>,
    pub(crate) leave: Vec<OfMote>,
    pub(crate) reboot: Vec<Reboot>,
    pub(crate) r#move: Vec<Move>,
    pub(crate) add: Vec<Add>,
    pub(crate) fade: Vec<Fade>,
    pub(crate) temperature: Vec<Temperature>,
    pub(crate) jam: Vec<Jam>,
    pub(crate) noise: Vec<Noise>,
    pub(crate) replay: Vec<Moment>,
    pub(crate) unplug: Vec<Outage>,
    pub(crate) silence: Vec<Outage>,
    pub(crate) garble: Vec<Garble>,
    pub(crate) reset: Vec<Moment>,
    pub(crate) neighbour: Option<Neighbour>,
}

impl Scenario {
    /// Reads a scenario file or, if there is no such file, the built-in scenario of that name.
    pub fn load(path: &Path) -> Result<Scenario, Error> {
        let at_fault = |cause: &dyn std::fmt::Display| Error(format!("{}: {cause}", path.display()));
        let text = match (std::fs::read(path), SHIPPED.iter().find(|(name, _)| Path::new(name) == path)) {
            (Ok(bytes), _) => survey::decode_text(&bytes).map_err(|error| at_fault(&error))?,
            (Err(_), Some((_, text))) => (*text).to_owned(),
            (Err(error), None) => {
                let names = SHIPPED.map(|(name, _)| name).join(", ");
                return Err(at_fault(&format!("{error}; give a scenario file or one of: {names}")));
            }
        };
        Scenario::parse(&text, path.parent().unwrap_or(path)).map_err(|error| at_fault(&error))
    }

    /// Reads a scenario's text. The noise traces that it names are looked for in `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Scenario, Error> {
        let mut scenario: Scenario =
            toml::from_str(text).map_err(|error| Error(error.to_string().trim_end().into()))?;
        for noise in &mut scenario.noise {
            noise.levels = survey::read_noise(folder.join(&noise.file))
                .map_err(|error| Error(error.to_string()))?
                .into();
        }
        Ok(scenario)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shipped_scenario_loads_by_name() {
        for (name, _) in SHIPPED {
            Scenario::load(Path::new(name)).unwrap();
        }
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        for (text, cause) in [
            ("[[jam]]\nchannels = [27]\ndbm = -50", "from 11 to 26"),
            ("[[die]]\nmoat = 5", "unknown field `moat`"),
            ("[[garble]]\nshare = 3", "from 0 to 1"),
            ("[[reset]]\nat = \"soon\"", "duration"),
        ] {
            let error = Scenario::parse(text, Path::new(".")).unwrap_err().to_string();
            assert!(error.contains("line 2") && error.contains(cause), "{error}");
        }
    }
}
