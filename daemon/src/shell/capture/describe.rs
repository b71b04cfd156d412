//! The lines of a capture in words, for `fairlink decode`.

use proto::serial::{
    Decoder,
    msg::{Annex, Envelope},
};

use super::hexadecimal;

/// One line of a capture in words, or why it is not one.
pub(crate) fn describe(line: &str) -> Result<String, String> {
    let mut words = line.trim().splitn(3, ' ');
    let (time, mark, rest) =
        (words.next().unwrap_or_default(), words.next(), words.next().unwrap_or_default());
    let speaker = match mark {
        Some("!") => return Ok(format!("{time} ! {rest}")),
        Some(">") => "daemon     ",
        Some("<") => "coordinator",
        _ => return Err("it does not begin with a time and one of > < !".into()),
    };
    let byte = |digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
    let bytes: Option<Vec<u8>> = rest.as_bytes().chunks(2).map(byte).collect();
    let mut decoder = Decoder::default();
    let envelope = bytes
        .ok_or("its envelope is not hexadecimal")?
        .into_iter()
        .find_map(|byte| decoder.push_annexed(byte));
    let (Envelope { link, seq, ack, reset, slot, message, .. }, annex) =
        envelope.ok_or("its envelope is cut short")?.map_err(|damage| format!("it holds {damage}"))?;
    let mut text = format!("{time} {speaker} link {link:08x} seq {seq} ack {ack}");
    text.extend((slot > 0).then(|| format!(" slot {slot}")));
    text.extend(reset.then_some(" reset"));
    text.extend(message.map(|message| format!(" {message:?}")));
    Ok(text + &describe_annex(&annex))
}

fn describe_annex(annex: &Annex) -> String {
    let mut text = String::new();
    text.extend(annex.to_about().map(|about| format!(" {about:?}")));
    text.extend(annex.command.as_ref().map(|raw| match annex.to_command() {
        Some(Ok(command)) => format!(" raw command along {:?}: {command:?}", raw.route),
        _ => format!(" raw command along {:?} that begins {}", raw.route, hexadecimal(&raw.command)),
    }));
    text.extend(annex.to_report().map(|(origin, report)| match report {
        Ok(report) => format!(" raw report from {}: {report:?}", origin.0),
        Err(_) => format!(" raw report from {} that begins {}", origin.0, hexadecimal(&annex.report)),
    }));
    text
}
