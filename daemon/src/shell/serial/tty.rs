//! Opening a serial device without resetting the board behind it.

use std::{io, os::fd::OwnedFd};

use rustix::{
    fs::{FlockOperation, Mode, OFlags},
    io::Errno,
    termios::{self, ControlModes, OptionalActions},
};
use tokio::net::unix::pipe;
use tokio_serial::{ClearBuffer, ErrorKind::NoDevice, SerialPort, SerialStream};

use super::Stream;
use crate::config::{FlowControl, SerialConfig};

/// The error says why, and what to do.
pub(super) fn open(config: &SerialConfig) -> Result<Stream, String> {
    let flow_control = match config.flow_control {
        FlowControl::None => tokio_serial::FlowControl::None,
        FlowControl::Hardware => tokio_serial::FlowControl::Hardware,
    };
    // The library lends out no descriptor, and its exclusive mode would refuse one that was opened later.
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let handle = rustix::fs::open(&config.port, flags, Mode::empty());
    if let Ok(port) = &handle
        && matches!(termios::tcgetattr(port), Err(Errno::NOSYS))
    {
        return as_it_is(port)
            .map_err(|error| format!("{} cannot be opened ({error})", config.port.display()));
    }
    let builder = tokio_serial::new(config.port.to_string_lossy(), config.baud).flow_control(flow_control);
    let stream = SerialStream::open(&builder.preserve_dtr_on_open());
    // Also after a failure, or each retry would pulse the lines. A port that is locked is not ours to change.
    if !stream.as_ref().is_err_and(|error| error.kind() == NoDevice) {
        // Whatever has no terminal settings has no lines either.
        let _ = handle.and_then(keep_lines_on_close);
    }
    // What waits there was meant for an earlier link.
    stream
        .and_then(|stream| stream.clear(ClearBuffer::Input).map(|()| Stream::Tty(stream)))
        .map_err(|it| explain(&it, config))
}

/// qemu-user lacks the call by which the library sets a port up. The emulator's terminal needs no settings.
fn as_it_is(port: &OwnedFd) -> io::Result<Stream> {
    rustix::fs::flock(port, FlockOperation::NonBlockingLockExclusive)?;
    let reader = pipe::Receiver::from_owned_fd_unchecked(port.try_clone()?)?;
    Ok(Stream::Unconfigured(tokio::io::join(
        reader,
        pipe::Sender::from_owned_fd_unchecked(port.try_clone()?)?,
    )))
}

/// With `HUPCL`, Linux releases DTR and RTS at every close, and so may reset a coordinator that holds readings.
fn keep_lines_on_close(port: OwnedFd) -> rustix::io::Result<()> {
    let mut settings = termios::tcgetattr(&port)?;
    settings.control_modes.remove(ControlModes::HUPCL);
    termios::tcsetattr(&port, OptionalActions::Now, &settings)
}

#[derive(Clone, Copy)]
enum Line {
    Dtr,
    Rts,
}

/// The usual two-transistor circuit resets a board while RTS is asserted and DTR is not. So RTS is released first, and
/// asserted last.
fn steps(config: &SerialConfig) -> impl Iterator<Item = (Line, bool)> {
    let (dtr, rts) = (config.dtr.map(|level| (Line::Dtr, level)), config.rts.map(|level| (Line::Rts, level)));
    if config.rts == Some(false) { [rts, dtr] } else { [dtr, rts] }.into_iter().flatten()
}

/// A pseudo-terminal has no such lines, and neither have some USB devices, so a failure is not fatal.
pub(super) fn set_lines(stream: &mut SerialStream, config: &SerialConfig) -> tokio_serial::Result<()> {
    steps(config).try_for_each(|(line, level)| match line {
        Line::Dtr => stream.write_data_terminal_ready(level),
        Line::Rts => stream.write_request_to_send(level),
    })
}

fn explain(error: &tokio_serial::Error, config: &SerialConfig) -> String {
    use tokio_serial::ErrorKind::Io;
    let port = config.port.display();
    match error.kind() {
        Io(io::ErrorKind::NotFound) => format!(
            "{port} does not exist; plug the coordinator in, or set serial.port to a name from `fairlink ports`"
        ),
        Io(io::ErrorKind::PermissionDenied) => format!(
            "{port} may not be opened by this user; add the user to the group that owns it, usually dialout"
        ),
        // This is the library's word for a port that is busy or locked.
        NoDevice => format!(
            "{port} is locked by another program; stop that, be it ModemManager or a second fairlink \
             (`fuser -v {port}` names it)"
        ),
        _ => format!("{port} cannot be opened as a serial port ({error}); check serial.port and serial.baud"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_step_resets_a_board_unless_the_config_asks_for_that_state() {
        for (dtr, rts) in [(false, false), (true, false), (true, true)] {
            let config = SerialConfig { dtr: Some(dtr), rts: Some(rts), ..SerialConfig::default() };
            for mut levels in [[true, true], [false, false], [true, false]] {
                for (line, level) in steps(&config) {
                    levels[line as usize] = level;
                    assert_ne!(levels, [false, true], "on the way to DTR {dtr}, RTS {rts}");
                }
                assert_eq!(levels, [dtr, rts]);
            }
        }
    }
}
