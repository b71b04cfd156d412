//! The kinds of emulated mote, and the fields of each.

use mote::{Field, Numbers};

/// In a mixed network, one mote in this many is a door, and one a switch.
const MIX: usize = 8;

const BATTERY: Field = Field::number("battery_voltage", "V").scale(1, -3);
static CLIMATE: [Field; 4] = [
    Field::number("temperature", "°C").scale(1, -2),
    Field::number("humidity", "%").scale(1, -1),
    BATTERY,
    Field::boolean("led").settable(),
];
static DOOR: [Field; 2] = [Field::boolean("door"), BATTERY];
static SWITCH: [Field; 3] = [
    Field::boolean("switch").settable(),
    Field::number("level", "%").range(0, 100).settable(),
    Field::number("power", "W").scale(1, -1),
];

/// What the emulated motes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// One number and no fields.
    #[default]
    Plain,
    /// `temperature`, `humidity`, `battery_voltage`, and a `led` that can be set.
    Climate,
    /// `door`, whose changes are events, and `battery_voltage`.
    Door,
    /// A dimmer: `switch` and `level` can be set, and `power` follows them.
    Switch,
    /// Of every eight motes, the first is a door, the second a switch, and the rest are climate sensors.
    Mixed,
}

impl Profile {
    /// What the mote in this place is, counting from 0 and leaving out the sink.
    pub(crate) fn of_mote(self, place: usize) -> Profile {
        match (self, place % MIX) {
            (Profile::Mixed, 0) => Profile::Door,
            (Profile::Mixed, 1) => Profile::Switch,
            (Profile::Mixed, _) => Profile::Climate,
            (profile, _) => profile,
        }
    }

    /// What one mote of this profile declares.
    pub(crate) fn fields(self) -> &'static [Field] {
        match self {
            Profile::Climate => &CLIMATE,
            Profile::Door => &DOOR,
            Profile::Switch => &SWITCH,
            Profile::Plain | Profile::Mixed => &[],
        }
    }

    /// What one mote's numbers truly mean: each field's name, and its value in its unit, with 1 for true.
    ///
    /// This does not follow from the declarations, so that a judge can check what the gateway makes of those.
    pub fn values(self, numbers: &Numbers) -> impl Iterator<Item = (&'static str, f64)> {
        let steps_per_unit: &[(&str, f64)] = match self {
            Profile::Climate => {
                &[("temperature", 100.0), ("humidity", 10.0), ("battery_voltage", 1000.0), ("led", 1.0)]
            }
            Profile::Door => &[("door", 1.0), ("battery_voltage", 1000.0)],
            Profile::Switch => &[("switch", 1.0), ("level", 1.0), ("power", 10.0)],
            Profile::Plain | Profile::Mixed => &[],
        };
        let fields = steps_per_unit.iter().enumerate();
        fields.filter_map(|(place, (name, steps))| Some((*name, f64::from(numbers.get(place)?) / steps)))
    }
}
