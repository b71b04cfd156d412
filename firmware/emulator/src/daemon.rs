//! The real `fairlink run` on the coordinator's port, with its HTTP routes and its file of readings.

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    path::PathBuf,
    process::Child,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    terminal::Terminal,
    time::{MINUTE, MS, Time, seconds},
    workshop::{self, Workshop},
    world::World,
};

/// The network's time in each real millisecond, at most.
const TICK: Time = 20 * MS;
/// How often a wait looks at its condition. It comes round to every part of a blink.
const GLANCE: Time = 220 * MS;
/// At least a real minute, so that a busy machine does not fail a case.
const PATIENCE: Time = 20 * MINUTE;
const HTTP_PATIENCE: Duration = Duration::from_secs(60);
/// No real secret is at stake.
const TOKEN: &str = "token-of-the-emulated-network";

pub(crate) struct Daemon {
    pub(crate) world: World,
    terminal: Terminal,
    process: Child,
    address: SocketAddr,
    folder: TempDir,
}

impl Daemon {
    pub(crate) fn start(workshop: &Workshop, world: World, period: Time) -> Result<Daemon> {
        let (terminal, folder) = (Terminal::open()?, TempDir::new()?);
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let file = |name| folder.path().join(name);
        workshop::write_secret(&file("token"), TOKEN)?;
        fs::write(file("fairlink.toml"), "")?;
        let mut command = workshop.fairlink(&["run", "--port", &terminal.path])?;
        command.args(["--listen", &address.to_string(), "--period", &format!("{}s", seconds(period))]);
        for (flag, name) in [
            ("--config", "fairlink.toml"),
            ("--state-dir", "state"),
            ("--readings", "readings"),
            ("--token-file", "token"),
        ] {
            command.arg(flag).arg(file(name));
        }
        let log = File::create(file("log"))?;
        let process = command.stdout(log.try_clone()?).stderr(log).spawn().context("cannot run FAIRLINK")?;
        Ok(Daemon { world, terminal, process, address, folder })
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn run_for(&mut self, time: Time) -> Result<()> {
        (0..time.div_ceil(TICK)).try_for_each(|_| self.terminal.carry(&mut self.world, TICK))
    }

    /// Runs until `find` finds something.
    pub(crate) fn wait<T>(&mut self, what: &str, find: impl Fn(&Daemon) -> Result<Option<T>>) -> Result<T> {
        let began = self.world.now;
        while self.world.now - began < PATIENCE && self.process.try_wait()?.is_none() {
            if let Some(found) = find(self)? {
                return Ok(found);
            }
            self.run_for(GLANCE)?;
        }
        let (waited, log) = (seconds(self.world.now - began), fs::read_to_string(self.file("log"))?);
        bail!("waited {waited:.0} s for {what}; the daemon's log:\n{log}")
    }

    /// The whole lines of the file that are this mote's.
    pub(crate) fn readings(&self, mote: &str) -> Result<Vec<Value>> {
        let text = fs::read_to_string(self.file("readings")).unwrap_or_default();
        let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let all = lines.map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
        Ok(all.into_iter().filter(|reading| reading["mote"] == mote).collect())
    }

    /// The JSON of an answer that must be a success.
    pub(crate) fn request(&self, method: &str, path: &str, body: &str) -> Result<Value> {
        let (address, mut answer) = (self.address, String::new());
        let mut stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(HTTP_PATIENCE))?;
        let headers = format!(
            "Host: {address}\r\nAuthorization: Bearer {TOKEN}\r\nContent-Type: application/json\r\nContent-Length: {}",
            body.len()
        );
        stream.write_all(format!("{method} {path} HTTP/1.0\r\n{headers}\r\n\r\n{body}").as_bytes())?;
        stream.read_to_string(&mut answer)?;
        let is_success = answer.split(' ').nth(1).is_some_and(|status| status.starts_with('2'));
        ensure!(is_success, "{method} {path} gives {answer}");
        Ok(serde_json::from_str(answer.split_once("\r\n\r\n").map_or("", |(_, body)| body))?)
    }

    /// Gives a command, waits until it has ended, and says how.
    pub(crate) fn command(&mut self, mote: &str, verb: &str, body: &str) -> Result<String> {
        let taken = self.request("POST", &format!("/api/motes/{mote}/{verb}"), body)?;
        let path = format!("/api/commands/{}", taken["id"].as_str().context("the command has no id")?);
        self.wait(&format!("the end of `{verb}`"), |daemon| {
            let command = daemon.request("GET", &path, "")?;
            Ok(command["state"].as_str().filter(|state| *state != "pending").map(str::to_owned))
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Either fails only if the process has gone already.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
