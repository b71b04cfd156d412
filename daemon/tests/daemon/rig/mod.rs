//! A site in a temporary folder: its files, its daemons, and an emulated network that a test can look into.

mod air;
mod process;

use std::{
    collections::BTreeMap,
    fs::{self, File, Permissions},
    os::{
        fd::AsRawFd,
        unix::{fs::PermissionsExt, process::CommandExt},
    },
    path::PathBuf,
    process::{Command, Output},
    time::{Duration, Instant},
};

pub(crate) use air::Air;
pub(crate) use process::{Daemon, Process, number};
use serde_json::Value;
use tempfile::TempDir;

pub(crate) const KEY: [u8; 16] = *b"a key for a test";
const BINARY: &str = env!("CARGO_BIN_EXE_fairlink");
const NOBODY: u32 = 65534;
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// Mote c reaches the sink through a or b, and d only through c.
pub(crate) const DIAMOND: &str = "src,dst,gain_db
sink,a,-62\na,sink,-62\nsink,b,-64\nb,sink,-64\na,b,-70\nb,a,-70
a,c,-66\nc,a,-66\nb,c,-68\nc,b,-68\nc,d,-65\nd,c,-65\n";

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Asks until the answer is `Ok`. The last `Err` says what the test was left waiting on.
#[track_caller]
pub(crate) fn eventually<T>(mut ask: impl FnMut() -> Result<T, String>) -> T {
    let began = Instant::now();
    loop {
        match ask() {
            Ok(answer) => return answer,
            Err(state) => assert!(began.elapsed() < PATIENCE, "still waiting: {state}"),
        }
        std::thread::sleep(Duration::from_millis(40));
    }
}

pub(crate) struct Site {
    folder: TempDir,
    /// Lets another user run the binary, wherever it was built.
    binary: File,
    as_nobody: bool,
}

impl Site {
    pub(crate) fn new() -> Site {
        let site =
            Site { folder: TempDir::new().unwrap(), binary: File::open(BINARY).unwrap(), as_nobody: false };
        site.write("key", &hex(&KEY));
        site.chmod("key", 0o600);
        site.write("config.toml", "");
        site.write("diamond.csv", DIAMOND);
        site
    }

    /// Its commands meet permissions even if the tests run as root.
    pub(crate) fn unprivileged() -> Site {
        let site = Site { as_nobody: rustix::process::geteuid().is_root(), ..Site::new() };
        for name in ["", "key", "config.toml", "diamond.csv"].into_iter().filter(|_| site.as_nobody) {
            std::os::unix::fs::chown(site.path(name), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        site
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub(crate) fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    /// `fairlink` with these words, in the site's folder, with nothing of the test's environment.
    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = Command::new(BINARY);
        if self.as_nobody {
            command = Command::new(format!("/proc/self/fd/{}", self.binary.as_raw_fd()));
            command.uid(NOBODY).gid(NOBODY);
        }
        command
            .args(words.split_whitespace())
            .current_dir(&self.folder)
            .env_clear()
            .env("HOME", self.path(""));
        command
    }

    /// What a command that must succeed prints.
    #[track_caller]
    pub(crate) fn output(&self, words: &str) -> String {
        let Output { status, stdout, stderr } = self.command(words).output().unwrap();
        assert!(status.success(), "{words}: {}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// Runs a command that must end with this status and say this.
    #[track_caller]
    pub(crate) fn assert_refused(&self, words: &str, status: i32, cause: &str) {
        let mut process = Process::start(&mut self.command(words));
        assert_eq!(process.wait(), Some(status), "{words}");
        process.wait_for_log(cause);
    }

    pub(crate) fn daemon_command(&self) -> Command {
        self.command("run --config config.toml --port radio --key-file key --state-dir state --readings readings --listen 0")
    }

    pub(crate) fn daemon(&self) -> Daemon {
        Daemon::start(&mut self.daemon_command())
    }

    /// The `emulate` command on the diamond. Prefer [`Air`] to look into the network or to time a fault.
    pub(crate) fn emulator(&self, flags: &str) -> Process {
        let words = format!("emulate diamond.csv --sink sink --port radio --key-file key {flags}");
        let emulator = Process::start(&mut self.command(&words));
        emulator.wait_for_log("emulating");
        emulator
    }

    /// The whole lines of the readings file.
    pub(crate) fn readings(&self) -> Vec<Value> {
        let text = self.read("readings");
        let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        lines.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Stops the sensors, and waits until the file has each sample that they ever took, once.
    #[track_caller]
    pub(crate) fn assert_nothing_lost(&self, air: &Air) {
        let mut taken: BTreeMap<String, Vec<u64>> = air.ask(|network| {
            network.stop_sensors();
            network.motes().map(|mote| (mote.id.clone(), (0..mote.samples).collect())).collect()
        });
        taken.retain(|_, seqs| !seqs.is_empty());
        eventually(|| match air.ask(|network| network.samples_held()) {
            0 => Ok(()),
            held => Err(format!("{held} samples are on their way")),
        });
        assert!(!taken.is_empty());
        // What a coordinator held when it lost power is still to be fetched from flash.
        eventually(|| {
            let mut written = BTreeMap::<String, Vec<u64>>::new();
            for line in self.readings() {
                written.entry(line["mote"].as_str().unwrap().into()).or_default().push(number(&line["seq"]));
            }
            written.values_mut().for_each(|seqs| seqs.sort());
            (written == taken).then_some(()).ok_or(format!("{taken:?} to be written, and not {written:?}"))
        });
    }
}
