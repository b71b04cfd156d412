//! Which of Home Assistant's device classes a field belongs to, by its unit and the words of its name.
//!
//! Home Assistant refuses a class with a unit that it does not list for it, so the unit decides first.

/// A class, its units as Home Assistant spells them, and words of which the name must have one, if there are any.
const NUMBERS: [(&str, &[&str], &[&str]); 22] = [
    ("temperature", &["°C", "°F"], &[]),
    ("temperature", &["K"], &["temperature", "temp"]),
    ("moisture", &["%"], &["moisture", "soil"]),
    ("humidity", &["%"], &["humidity", "rh"]),
    ("battery", &["%"], &["battery"]),
    ("voltage", &["V", "mV"], &[]),
    ("current", &["A", "mA"], &[]),
    ("power", &["W", "kW"], &[]),
    ("energy", &["Wh", "kWh"], &[]),
    ("frequency", &["Hz", "kHz"], &[]),
    ("pressure", &["Pa", "hPa", "kPa", "bar", "mbar", "psi"], &[]),
    ("illuminance", &["lx"], &[]),
    ("irradiance", &["W/m²"], &[]),
    ("carbon_dioxide", &["ppm"], &["co2", "dioxide"]),
    ("carbon_monoxide", &["ppm"], &["co", "monoxide"]),
    ("signal_strength", &["dBm"], &[]),
    ("precipitation", &["mm"], &["rain", "precipitation"]),
    ("distance", &["mm", "cm", "m", "km"], &[]),
    ("wind_speed", &["m/s", "km/h"], &["wind"]),
    ("speed", &["m/s", "km/h"], &[]),
    ("weight", &["g", "kg"], &[]),
    ("duration", &["s", "min", "h"], &[]),
];

/// A class, and the words that mean it. In each, true is what Home Assistant calls on: open, wet or detected.
const BOOLEANS: [(&str, &[&str]); 11] = [
    ("tamper", &["tamper"]),
    ("garage_door", &["garage"]),
    ("door", &["door"]),
    ("window", &["window"]),
    ("opening", &["open", "opening"]),
    ("motion", &["motion", "pir"]),
    ("occupancy", &["occupancy", "occupied"]),
    ("moisture", &["leak", "flood", "wet"]),
    ("smoke", &["smoke"]),
    ("vibration", &["vibration"]),
    ("problem", &["problem", "fault"]),
];

/// With one of these in its name, true may mean the opposite of the class's on, as in `door_closed`.
const NEGATIONS: [&str; 7] = ["closed", "shut", "lock", "locked", "no", "not", "ok"];

fn has_any(name: &str, wanted: &[&str]) -> bool {
    let mut words = name.split(|c: char| !c.is_alphanumeric());
    words.any(|word| wanted.iter().any(|it| it.eq_ignore_ascii_case(word)))
}

/// Firmware often keeps to ASCII.
pub(super) fn spelling(unit: &str) -> &str {
    match unit {
        "degC" | "Cel" | "℃" => "°C",
        "degF" | "℉" => "°F",
        "%RH" | "%rh" => "%",
        "lux" => "lx",
        "W/m2" => "W/m²",
        other => other,
    }
}

pub(super) fn of_number(name: &str, unit: &str) -> Option<&'static str> {
    let mut fitting = NUMBERS.iter().filter(|(_, units, _)| units.contains(&spelling(unit)));
    fitting.find(|(.., words)| words.is_empty() || has_any(name, words)).map(|(class, ..)| *class)
}

pub(super) fn of_boolean(name: &str) -> Option<&'static str> {
    let found = BOOLEANS.iter().find(|(_, words)| has_any(name, words));
    found.map(|(class, _)| *class).filter(|_| !has_any(name, &NEGATIONS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_needs_its_unit_and_a_percentage_needs_a_telling_name() {
        for (name, unit, class) in [
            ("outside", "degC", Some("temperature")),
            ("temperature", "", None),
            ("colour", "K", None),
            ("battery_voltage", "V", Some("voltage")),
            ("Battery", "%", Some("battery")),
            ("soil humidity", "%", Some("moisture")),
            ("level", "%", None),
        ] {
            assert_eq!(of_number(name, unit), class, "{name}");
        }
    }

    #[test]
    fn a_boolean_has_a_class_only_if_true_surely_means_on() {
        let classes = ["front_door", "outdoor", "door_closed", "led"].map(of_boolean);
        assert_eq!(classes, [Some("door"), None, None, None]);
    }
}
