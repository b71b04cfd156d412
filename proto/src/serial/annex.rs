//! Between the fields of an annex and the types of the air protocol, whose bytes it carries.

use super::msg::{Annex, Firmware, RawCommand, Readings, Resume};
use crate::{
    About, Addr, Ceilings, Error, Features, Health,
    air::{Command, Down, Occasion, Report, Up, origin_of},
    fields::Numbers,
    parse,
};

impl Annex {
    /// The annex in which a coordinator describes itself.
    pub fn from_about(about: About) -> Annex {
        let [major, minor, patch] = about.firmware.map(u32::from);
        Annex {
            about: Some(Firmware { major, minor, patch, features: about.features.0 }),
            ..Annex::default()
        }
    }

    /// The same annex, with the ceilings of a coordinator whose power is capped.
    #[must_use]
    pub fn with_ceilings(self, ceilings: Option<Ceilings>) -> Annex {
        Annex { ceilings: ceilings.map(|ceilings| u64::from_le_bytes(ceilings.0)), ..self }
    }

    /// The coordinator's ceilings, if its power is capped.
    pub fn to_ceilings(&self) -> Option<Ceilings> {
        self.ceilings.map(|nibbles| Ceilings(nibbles.to_le_bytes()))
    }

    /// The annex that sends `command` along `route`, or to the coordinator itself if `route` is empty.
    /// It fails if the two do not fit into a frame.
    pub fn from_command(route: &[Addr], command: &Command) -> Result<Annex, Error> {
        // The first hop is the frame's addressee, and so is not in the record.
        let onward = route.get(1..).unwrap_or_default();
        let command = Down::encode(onward, command)?[2 + 2 * onward.len()..].to_vec();
        let route = route.iter().map(|hop| hop.0.into()).collect();
        Ok(Annex { command: Some(RawCommand { route, command }), ..Annex::default() })
    }

    /// The annex that passes a record on to the daemon.
    pub fn from_record(record: Up) -> Annex {
        Annex { report: record.bytes().to_vec(), ..Annex::default() }
    }

    /// Adds what the reading in this `place` of the envelope's `Readings` has beyond its sample, if it has more.
    pub fn add_extra(&mut self, place: u8, reading: Up) {
        if let Some((kind, bytes)) = reading.extra() {
            self.extras.extend([place, kind, bytes.len() as u8]);
            self.extras.extend_from_slice(bytes);
        }
    }

    /// The numbers and the occasion of each of the envelope's readings. One whose other bytes are missing, of an unknown
    /// kind or malformed has only its sample.
    pub fn to_numbers(&self, batch: &Readings) -> impl Iterator<Item = (Numbers, Occasion)> {
        let mut rest = &self.extras[..];
        batch.readings.iter().enumerate().map(move |(place, reading)| {
            let mut extra = || {
                let (&[_, kind, length], after) =
                    rest.split_first_chunk().filter(|(head, _)| usize::from(head[0]) == place)?;
                let bytes;
                (bytes, rest) = after.split_at_checked(length.into())?;
                Some((Numbers::parse_rest(reading.value, bytes).ok()?, Occasion::of_kind(kind)?))
            };
            extra().unwrap_or((reading.value.into(), Occasion::Period))
        })
    }

    /// The annex in which a coordinator reports its own board's health.
    pub fn from_health(health: Health) -> Option<Annex> {
        let record = Up::encode_report(Addr::SINK, &Report::Health(health), false).ok()?;
        Some(Annex { report: record.to_vec(), ..Annex::default() })
    }

    /// The annex that has a coordinator take up its session again.
    pub fn from_resume(resume: Resume) -> Annex {
        Annex { resume: Some(resume), ..Annex::default() }
    }

    /// The annex that answers `Resume`.
    pub fn from_resumed(resumed: bool) -> Annex {
        Annex { resumed: Some(resumed), ..Annex::default() }
    }

    /// What the coordinator says of itself, if it does. A part of the version over 255 reads as 255.
    pub fn to_about(&self) -> Option<About> {
        let Firmware { major, minor, patch, features } = self.about?;
        let firmware = [major, minor, patch].map(|part| part.try_into().unwrap_or(u8::MAX));
        Some(About::new(firmware, Features(features)))
    }

    /// The command, if there is one. It is an error if this version does not know it.
    pub fn to_command(&self) -> Option<Result<Command, Error>> {
        self.command.as_ref().map(|raw| parse(&raw.command, "command"))
    }

    /// The origin and the report, if there is one. The report is an error if this version does not know it.
    pub fn to_report(&self) -> Option<(Addr, Result<Report, Error>)> {
        let origin = origin_of(*self.report.first_chunk()?);
        let record = Up::split(&self.report).next().filter(|record| record.bytes() == self.report);
        Some((origin, record.ok_or(Error::Malformed("report: not one whole record")).and_then(Up::report)))
    }
}
