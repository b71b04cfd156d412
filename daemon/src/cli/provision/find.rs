//! Which serial port has the board that is meant. It goes by what USB says of each device, and opens none.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};

use super::Action;
use crate::{cli::ports::Port, config::is_url, terminal::shown};

/// The bootloaders of Nordic's dongle, of the XIAO nRF52840 and of the XIAO nRF52840 Sense.
const BOOTLOADERS: [&str; 3] = ["1915:521f", "2886:0044", "2886:0045"];
/// SEGGER, whose probe is on the DK's other USB socket.
const PROBE_VENDOR: &str = "1366:";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Blank,
    Mote,
    Coordinator,
    Bootloader,
    Probe,
    Other,
}

fn kind(port: &Port) -> Kind {
    let Some(usb) = &port.usb else { return Kind::Other };
    match usb.product.as_str() {
        "fairlink blank" => Kind::Blank,
        "fairlink mote" => Kind::Mote,
        "fairlink coordinator" => Kind::Coordinator,
        _ if BOOTLOADERS.contains(&usb.id.as_str()) => Kind::Bootloader,
        _ if usb.id.starts_with(PROBE_VENDOR) => Kind::Probe,
        _ => Kind::Other,
    }
}

/// The board with the lowest rank is taken to be the one that is meant. The gateway's own coordinator is usually
/// plugged in as well, and erasing must not guess between a blank board and a mote.
fn rank(kind: Kind, action: Action) -> Option<u8> {
    match (kind, action) {
        (Kind::Blank, _) | (Kind::Mote, Action::Erase) => Some(0),
        (Kind::Coordinator, Action::Coordinator) => Some(1),
        (Kind::Mote, _) => Some(2),
        (Kind::Coordinator, _) => Some(3),
        (Kind::Bootloader | Kind::Probe | Kind::Other, _) => None,
    }
}

/// The port that is `named`, or else that of the likeliest board.
pub(super) fn port(ports: &[Port], named: Option<&Path>, action: Action) -> anyhow::Result<PathBuf> {
    if let Some(named) = named {
        anyhow::ensure!(!is_url(named), "a board is provisioned over USB; plug it into this machine");
        let device = named.canonicalize().unwrap_or_else(|_| named.into());
        let known = ports.iter().find(|port| port.device == device);
        return known.and_then(unready).map_or(Ok(named.into()), |reason| Err(anyhow!(reason)));
    }
    let best = ports.iter().filter_map(|port| rank(kind(port), action)).min();
    let likeliest: Vec<_> =
        ports.iter().filter(|port| best.is_some() && rank(kind(port), action) == best).collect();
    // A board in its bootloader has just been plugged in, and so is more likely meant than one that has a role.
    let is_waiting = |port: &&Port| best.is_none() || (kind(port) == Kind::Bootloader && best > Some(0));
    match (ports.iter().filter(is_waiting).find_map(unready), &likeliest[..]) {
        (Some(reason), _) => bail!(reason),
        (None, [port]) => Ok(port.device.clone()),
        (None, []) => {
            let others: Vec<_> = ports.iter().filter(|port| port.usb.is_some()).collect();
            let others = if others.is_empty() { String::new() } else { format!(", only {}", list(&others)) };
            bail!(
                "found no board with fairlink's firmware on USB{others}; install the firmware, or try a cable that \
                 carries data"
            )
        }
        (None, several) => bail!("found several boards: {}; choose one with --port", list(several)),
    }
}

/// Why a device is not worth opening, if it is known not to be.
fn unready(port: &Port) -> Option<String> {
    let device = port.device.display();
    match kind(port) {
        Kind::Bootloader => Some(format!(
            "the board on {device} is in its bootloader; install fairlink's firmware, or if it has that already, \
             unplug it and plug it in again"
        )),
        Kind::Probe => Some(format!(
            "{device} is a debug probe; on the DK, use the socket marked nRF USB once the firmware is installed"
        )),
        _ => None,
    }
}

fn list(ports: &[&Port]) -> String {
    let entry = |port: &&Port| {
        let title = port.usb.as_ref().map(|usb| usb.title()).unwrap_or_default();
        format!("{} ({})", port.device.display(), shown(&title))
    };
    ports.iter().map(entry).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::ports::Usb;

    const BLANK: (&str, &str) = ("1209:0001", "fairlink blank");
    const MOTE: (&str, &str) = ("1209:0001", "fairlink mote");
    const SINK: (&str, &str) = ("1209:0001", "fairlink coordinator");
    const DFU: (&str, &str) = ("1915:521f", "Open DFU Bootloader");
    const JLINK: (&str, &str) = ("1366:1051", "J-Link");
    const MODEM: (&str, &str) = ("12d1:1506", "Modem\x1b[2J");

    /// The port or the error, with these devices as /none/0, /none/1 and so on.
    fn found(devices: &[(&str, &str)], named: Option<&str>, action: Action) -> String {
        let plugged = |(place, &(id, product)): (usize, &(&str, &str))| Port {
            device: format!("/none/{place}").into(),
            usb: Some(Usb { id: id.into(), product: product.into(), ..Usb::default() }),
            ..Port::default()
        };
        let ports: Vec<_> = devices.iter().enumerate().map(plugged).collect();
        port(&ports, named.map(Path::new), action)
            .map_or_else(|it| it.to_string(), |it| it.display().to_string())
    }

    #[test]
    fn the_new_board_is_found_beside_the_gateways_coordinator_and_other_devices() {
        for (devices, action, expected) in [
            (&[MODEM, SINK][..], Action::Show, "/none/1"),
            (&[SINK, MOTE, JLINK, DFU, BLANK], Action::Mote, "/none/4"),
            (&[SINK, JLINK, MOTE], Action::Mote, "/none/2"),
            (&[SINK, MOTE], Action::Coordinator, "/none/0"),
            (&[SINK, MOTE], Action::Erase, "/none/1"),
        ] {
            assert_eq!(found(devices, None, action), expected, "{devices:?}");
        }
    }

    #[test]
    fn it_says_what_it_found_in_place_of_one_board() {
        for (devices, named, action, expected) in [
            (&[][..], None, Action::Mote, "no board with fairlink's firmware on USB; install"),
            (&[MODEM], None, Action::Mote, "on USB, only /none/0 (Modem\\u{1b}[2J); install"),
            (
                &[BLANK, BLANK],
                None,
                Action::Mote,
                "/none/0 (fairlink blank), /none/1 (fairlink blank); choose",
            ),
            (&[BLANK, MOTE], None, Action::Erase, "found several boards"),
            (&[SINK, DFU], None, Action::Mote, "the board on /none/1 is in its bootloader"),
            (&[BLANK, DFU], Some("/none/1"), Action::Mote, "the board on /none/1 is in its bootloader"),
            (&[JLINK], None, Action::Mote, "use the socket marked nRF USB"),
        ] {
            let said = found(devices, named, action);
            assert!(said.contains(expected), "{devices:?}: {said}");
        }
    }
}
