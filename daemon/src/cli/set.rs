//! `fairlink set` and `fairlink forget`: commands to a mote, through a running daemon.

use std::time::{Duration, Instant};

use anyhow::anyhow;
use control::{CommandState, CommandView, FieldValue, Values};
use serde_json::json;

use super::{Failure, client::CommandArgs, client::Commander, network::note, print, shown};
use crate::orders::{self, Verb};
use crate::web::{command_path, mote_path};

const POLL: Duration = Duration::from_millis(250);
/// How long past a command's expiry we wait for a daemon that has gone.
const GRACE: Duration = Duration::from_secs(30);

/// Set a mote's fields, or have it read, blink, restart or change its period
///
/// It waits for the outcome. The exit status is 0 if the mote confirms, 1 if it refuses or the command expires, and 2
/// for a mote, field or value that does not exist.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("action").required(true),
    override_usage = "fairlink set [OPTIONS] <MOTE> <FIELD=VALUE...|--read|--identify|--restart|--period <TIME>>",
    after_help = "Examples:
  sudo fairlink set greenhouse led=on
  sudo fairlink set pump switch=on level=40 --expires 30s
  sudo fairlink set greenhouse --period 5m
  fairlink set 7 --identify --listen gateway.local:9154 --token-file token"
)]
pub(super) struct SetArgs {
    /// Its id, name or EUI-64
    mote: String,
    /// A settable field, and a number in its unit, or for a boolean on, off, true, false, 1 or 0
    #[arg(value_name = "FIELD=VALUE", group = "action", value_parser = assignment)]
    values: Vec<(String, FieldValue)>,
    /// Have it take a reading now
    #[arg(long, group = "action")]
    read: bool,
    /// Have it blink
    #[arg(long, group = "action")]
    identify: bool,
    /// Have it restart
    #[arg(long, group = "action")]
    restart: bool,
    /// The time between its readings, or `default` for the config's
    #[arg(long, value_name = "TIME", group = "action", value_parser = period)]
    period: Option<Period>,
    /// Give up if the mote has not got the command by then
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = orders::lifetime)]
    expires: Duration,
    /// Return once the daemon has taken the command
    #[arg(long)]
    no_wait: bool,
    /// Print the command and its outcome as /api/commands has them
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: CommandArgs,
}

/// Remove a dead mote from the network, the metrics and Home Assistant at once
///
/// A mote that is alive joins again. To shut one out, revoke it in the config file.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sudo fairlink forget greenhouse")]
pub(super) struct ForgetArgs {
    /// Its id, name or EUI-64
    mote: String,
    #[command(flatten)]
    daemon: CommandArgs,
}

/// None is the config's.
#[derive(Clone, Copy)]
struct Period(Option<Duration>);

fn period(text: &str) -> Result<Period, String> {
    match (text != "default").then(|| humantime::parse_duration(text)).transpose() {
        Ok(Some(Duration::ZERO)) => Err("it must be longer than 0, or `default`".into()),
        period => period.map(Period).map_err(|error| error.to_string()),
    }
}

/// A field's name may hold `=`, and a value cannot.
fn assignment(text: &str) -> Result<(String, FieldValue), String> {
    let (name, value) = text.rsplit_once('=').ok_or("write it like led=on, with no spaces")?;
    Ok((name.into(), orders::scalar(value)?))
}

impl SetArgs {
    fn request(&self) -> Result<(Verb, String), Failure> {
        let values: Values = self.values.iter().cloned().collect();
        if values.len() < self.values.len() {
            return Err(Failure::input(anyhow!("a field is given twice")));
        }
        Ok(match self.period {
            Some(Period(period)) => {
                (Verb::Period, json!({"period_s": period.map(|it| it.as_secs_f64())}).to_string())
            }
            None if self.read => (Verb::Read, String::new()),
            None if self.identify => (Verb::Identify, String::new()),
            None if self.restart => (Verb::Restart, String::new()),
            None => (Verb::Set, json!(values).to_string()),
        })
    }
}

pub(super) fn set(args: &SetArgs) -> Result<(), Failure> {
    let ((verb, body), daemon) = (args.request()?, args.daemon.commander()?);
    let path = format!("{}?expires={}ms", mote_path(&args.mote, verb.name()), args.expires.as_millis());
    let mut command: CommandView = super::client::from_json(&daemon.post(&path, &body)?)?;
    if !args.no_wait {
        note(&shown(&format!("waiting for mote {}; Ctrl-C does not withdraw the command", command.mote)));
        command = follow(&daemon, command, args.expires + GRACE)?;
    }
    let CommandView { id, mote, state, reason, .. } = &command;
    let reason = reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let outcome = match state {
        CommandState::Pending => Ok(format!("command {id} is on its way to mote {mote}")),
        CommandState::Confirmed => Ok(format!("mote {mote} has confirmed command {id}")),
        CommandState::Expired => Err(format!("command {id} for mote {mote} has expired{reason}")),
        _ => Err(format!("mote {mote} has refused command {id}{reason}")),
    };
    match &outcome {
        _ if args.json => print(format!("{}\n", json!(command)))?,
        Ok(text) => print(shown(text) + "\n")?,
        Err(_) => {}
    }
    Ok(outcome.map(drop).map_err(|text| anyhow!(shown(&text)))?)
}

/// A command outlasts a restart of the daemon, and so does the wait for it.
fn follow(daemon: &Commander, mut command: CommandView, patience: Duration) -> Result<CommandView, Failure> {
    let (path, began) = (command_path(&command.id), Instant::now());
    while command.state == CommandState::Pending {
        std::thread::sleep(POLL);
        match daemon.client.get_json(&path) {
            Ok(now) => command = now,
            Err(failure) if began.elapsed() > patience => {
                note(&format!("the outcome of command {} is unknown", shown(&command.id)));
                return Err(failure);
            }
            Err(_) => {}
        }
    }
    Ok(command)
}

pub(super) fn forget(args: &ForgetArgs) -> Result<(), Failure> {
    args.daemon.commander()?.post(&mote_path(&args.mote, "forget"), "")?;
    print(format!("forgot mote {}\n", shown(&args.mote)))
}
