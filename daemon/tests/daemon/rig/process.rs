//! Child processes, which end with their test.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
};

use rustix::process::{Pid, Signal};
use serde_json::Value;

use super::eventually;

#[track_caller]
pub(crate) fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

/// Dropping it sends SIGKILL.
pub(crate) struct Process {
    child: Child,
    /// Standard output and standard error.
    log: Arc<Mutex<String>>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Process {
        let (reader, writer) = std::io::pipe().unwrap();
        let child =
            command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let process = Process { child, log: Arc::default() };
        let (log, lines) = (process.log.clone(), BufReader::new(reader).lines().map_while(Result::ok));
        std::thread::spawn(move || lines.for_each(|line| *log.lock().unwrap() += &(line + "\n")));
        process
    }

    /// For a test that deals with the output itself.
    pub(crate) fn adopt(child: Child) -> Process {
        Process { child, log: Arc::default() }
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub(crate) fn signal(&self, signal: Signal) {
        rustix::process::kill_process(self.pid(), signal).unwrap();
    }

    pub(crate) fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[track_caller]
    pub(crate) fn wait_for_log(&self, text: &str) -> String {
        eventually(|| Some(self.log()).filter(|log| log.contains(text)).ok_or(format!("{text:?} in the log")))
    }

    /// The exit status.
    #[track_caller]
    pub(crate) fn wait(&mut self) -> Option<i32> {
        eventually(|| self.child.try_wait().unwrap().ok_or("the process to end".into())).code()
    }

    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert_eq!(self.wait(), Some(0));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
        if std::thread::panicking() {
            eprintln!("--- the log of process {}:\n{}", self.child.id(), self.log());
        }
    }
}

/// A process that serves HTTP.
pub(crate) struct Daemon {
    pub(crate) process: Process,
    pub(crate) address: String,
}

impl Daemon {
    pub(crate) fn start(command: &mut Command) -> Daemon {
        let process = Process::start(command);
        let address = process
            .wait_for_log("http://")
            .split("http://")
            .nth(1)
            .unwrap()
            .split('/')
            .next()
            .unwrap()
            .into();
        Daemon { process, address }
    }

    pub(crate) fn get(&self, path: &str) -> String {
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
        agent
            .get(format!("http://{}{path}", self.address))
            .call()
            .unwrap()
            .body_mut()
            .read_to_string()
            .unwrap()
    }

    pub(crate) fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path)).unwrap()
    }

    pub(crate) fn status(&self) -> Value {
        self.json("/api/status")
    }

    /// The value of a series that has no labels.
    #[track_caller]
    pub(crate) fn metric(&self, name: &str) -> f64 {
        let (text, name) = (self.get("/metrics"), format!("fairlink_{name} "));
        text.lines().find_map(|line| line.strip_prefix(&name)).expect(&name).parse().unwrap()
    }

    /// The first status that meets the condition.
    #[track_caller]
    pub(crate) fn wait_until(&self, condition: impl Fn(&Value) -> bool) -> Value {
        eventually(|| match self.status() {
            status if condition(&status) => Ok(status),
            status => Err(status.to_string()),
        })
    }

    /// Waits until this many motes follow one plan and have delivered.
    #[track_caller]
    pub(crate) fn wait_until_formed(&self, motes: usize) -> Value {
        let is_settled = |mote: &&Value| {
            mote["state"] == "joined"
                && mote["up_to_date"] == true
                && mote["hops"].is_u64()
                && mote["readings_delivered"] != 0
        };
        self.wait_until(|status| {
            let settled = status["motes"].as_array().unwrap().iter().filter(is_settled).count();
            status["radio_connected"] == true && settled == motes && status["rollout"].is_null()
        })
    }

    /// Waits for the plan that lets motes doze, after which a calm network needs no other.
    #[track_caller]
    pub(crate) fn wait_until_dozing(&self, motes: usize) -> Value {
        self.wait_until(|status| status["dozing_s"].is_number());
        self.wait_until_formed(motes)
    }

    #[track_caller]
    pub(crate) fn wait_for_more_readings(&self) -> Value {
        let before = number(&self.status()["readings_delivered"]);
        self.wait_until(|status| {
            status["radio_connected"] == true && number(&status["readings_delivered"]) > before
        })
    }

    /// Rewrites the config file, and returns the status once the daemon has judged it.
    #[track_caller]
    pub(crate) fn reload(&self, site: &super::Site, config: &str) -> Value {
        let reloads = |status: &Value| {
            number(&status["gateway"]["config_reloads"])
                + number(&status["gateway"]["config_reload_failures"])
        };
        let before = reloads(&self.status());
        site.write("config.toml", config);
        self.process.signal(Signal::HUP);
        self.wait_until(|status| reloads(status) > before)
    }
}
