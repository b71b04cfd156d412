//! What the demo prints: the daemon's log, and under it a live panel or, into a pipe, a summary now and then.

use std::{
    io::{self, Write},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use console::{Style, Term, style, truncate_str};
use control::{MoteView, Outlook, Presence, Value};

use super::sensors;
use crate::{
    cli::{
        emulate::clock,
        shown,
        status::{by_id, plan_summary},
    },
    config::{Address, LogLevel},
    published::Published,
    shell::{Handle, log::Line},
    store::token::Token,
};

const SUMMARY_SPACING: Duration = Duration::from_secs(2);
const LABEL_WIDTH: usize = 10;

pub(super) struct View {
    term: Term,
    is_live: bool,
    motes: usize,
    speed: f64,
    gateway: Handle,
    panel: Vec<String>,
    summarised: Instant,
    has_shown_reading: bool,
    has_shown_example: bool,
    /// The status page, with its controls unlocked.
    page: String,
    /// The gains that the planner last worked with, and how many links they cover.
    measured: Option<(Weak<Outlook>, usize)>,
}

/// How far a mote has come.
#[derive(Clone, Copy)]
enum Stage {
    Searching,
    Joined,
    Planned,
    Delivering,
    Lost,
}

impl Stage {
    const ALL: [(Stage, &str); 5] = [
        (Stage::Searching, "searching"),
        (Stage::Joined, "joined"),
        (Stage::Planned, "has cells"),
        (Stage::Delivering, "delivers"),
        (Stage::Lost, "lost"),
    ];

    fn of(mote: &MoteView, now: &Published) -> Stage {
        match mote.state {
            Presence::Lost => Stage::Lost,
            Presence::Joined if now.totals_of(mote).is_some() => Stage::Delivering,
            Presence::Joined if mote.hops.is_some() => Stage::Planned,
            Presence::Joined => Stage::Joined,
            _ => Stage::Searching,
        }
    }

    fn mark(self) -> String {
        let (mark, look) = match self {
            Stage::Searching => ('·', Style::new().dim()),
            Stage::Joined => ('○', Style::new().yellow()),
            Stage::Planned => ('◐', Style::new().cyan()),
            Stage::Delivering => ('●', Style::new().green()),
            Stage::Lost => ('×', Style::new().red()),
        };
        look.apply_to(mark).to_string()
    }
}

impl View {
    pub(super) fn new(motes: usize, speed: f64, gateway: Handle, token: &Token) -> View {
        let term = Term::stdout();
        let is_live = term.is_term() && std::env::var("TERM").is_ok_and(|name| name != "dumb");
        let view = View {
            term,
            is_live,
            motes,
            speed,
            page: format!("{}/#token={}", Address::from(gateway.address).url(), token.reveal()),
            gateway,
            panel: Vec::new(),
            summarised: Instant::now(),
            has_shown_reading: false,
            has_shown_example: false,
            measured: None,
        };
        let _ = writeln!(
            io::stdout(),
            "Emulating {motes} motes at {speed} times real time. Times are the network's. Status page: {}",
            Address::from(view.gateway.address).url() + "/"
        );
        view
    }

    fn example(&self, now: &Published) -> Option<String> {
        let address = Address::from(self.gateway.address);
        let listen =
            if address == Address::default() { String::new() } else { format!(" --listen {address}") };
        Some(format!("fairlink set {}{listen}", sensors::example(&now.status)?))
    }

    /// Fails when nobody reads any more.
    pub(super) fn show(&mut self, log: Vec<Line>) -> io::Result<()> {
        let now = self.gateway.published.borrow().clone();
        let mut events: Vec<String> = log.into_iter().map(event).collect();
        events.extend(self.follow_sweeps(&now));
        if let Some(reading) = self.latest_reading().filter(|_| !self.has_shown_reading) {
            self.has_shown_reading = true;
            events.push(format!("the first readings have arrived, such as {reading}"));
        }
        if let Some(example) = self.example(&now).filter(|_| !self.has_shown_example) {
            self.has_shown_example = true;
            events.push(format!("motes take commands; in another terminal, try: {example}"));
            events.push(format!("this address unlocks the page's controls: {}", self.page));
        }
        if !self.is_live && self.summarised.elapsed() >= SUMMARY_SPACING {
            self.summarised = Instant::now();
            events.push(self.summary(&now));
        }
        let time = style(clock(now.status.slot)).dim();
        let events: String = events.iter().map(|event| format!("{time}  {event}\n")).collect();
        self.draw(&events, if self.is_live { self.panel(&now) } else { Vec::new() })
    }

    /// Leaves the last figures on the screen.
    pub(super) fn finish(&mut self) {
        let now = self.gateway.published.borrow().clone();
        let values = sensors::kinds(&now.status).into_iter().map(|kind| format!("mote {kind}"));
        let lines =
            values.chain([self.summary(&now)]).map(|line| format!("{}  {line}\n", clock(now.status.slot)));
        let _ = self.draw(&lines.collect::<String>(), Vec::new());
    }

    /// Writes the events over the old panel and the new one under them, in one piece so that nothing flickers.
    fn draw(&mut self, events: &str, panel: Vec<String>) -> io::Result<()> {
        if events.is_empty() && panel == self.panel {
            return Ok(());
        }
        let mut text = match self.panel.len() {
            0 => String::new(),
            lines => format!("\r\x1b[{lines}A\x1b[J"),
        };
        text += events;
        text.extend(panel.iter().map(|line| format!("{line}\n")));
        self.panel = panel;
        io::stdout().write_all(text.as_bytes())
    }

    /// Tells of the first gains.
    fn follow_sweeps(&mut self, now: &Published) -> Option<String> {
        let is_new =
            |new: &Arc<_>| self.measured.as_ref().is_none_or(|(old, _)| old.as_ptr() != Arc::as_ptr(new));
        let outlook = now.plan.outlook.clone().filter(is_new)?;
        let (network, channels) = (outlook.network(), &now.status.channels);
        let pairs = (0..network.nodes()).flat_map(|from| (0..network.nodes()).map(move |to| (from, to)));
        let links = pairs
            .filter(|&(from, to)| channels.iter().any(|&it| network.gain_db(from, to, it).is_some()))
            .count();
        let first = format!("the motes' sweeps have given the gains of {links} links");
        self.measured.replace((Arc::downgrade(&outlook), links)).is_none().then_some(first)
    }

    fn sweeps(&self, now: &Published) -> String {
        match (&self.measured, now.status.counters.surveys) {
            (None, _) => "each mote that has joined measures how well it hears the others".into(),
            (Some((_, links)), again) => {
                format!("the gains of {links} links are known; {again} sweeps repeated")
            }
        }
    }

    fn latest_reading(&self) -> Option<String> {
        let reading = self.gateway.latest_reading.borrow().clone()?;
        let value = match (reading.values.iter().next_back(), reading.value) {
            (Some((name, value)), _) => shown(&format!("{name} {value}")),
            (None, Value::Single { value }) => value.to_string(),
            (None, Value::Summary { sum, .. }) => sum.to_string(),
            _ => return None,
        };
        Some(format!("{value} from mote {}", shown(&reading.mote)))
    }

    fn summary(&self, Published { status, outlet, totals, .. }: &Published) -> String {
        format!(
            "{} of {} motes joined, {} links measured, plan {}, {} readings from {} motes",
            status.motes_joined,
            self.motes,
            self.measured.as_ref().map_or(0, |(_, links)| *links),
            status.plan_epoch,
            outlet.delivered,
            totals.len()
        )
    }

    fn panel(&self, now: &Published) -> Vec<String> {
        let (status, (height, width)) = (&now.status, self.term.size());
        let (height, width) = (usize::from(height), usize::from(width).saturating_sub(1));
        let row = |label: &str, text: String| format!("{:LABEL_WIDTH$}{text}", style(label).bold());
        let deepest = status.motes.iter().filter_map(|mote| mote.hops).max();
        let hops = deepest.map(|hops| format!(", up to {hops} hops from the sink")).unwrap_or_default();
        let radio = if status.radio_connected { "" } else { "; the radio is away" };
        let latest = self.latest_reading().map(|reading| format!("; latest: {reading}")).unwrap_or_default();
        let legend = Stage::ALL.map(|(stage, meaning)| format!("{} {}", stage.mark(), style(meaning).dim()));
        let mut lines = vec![
            style("─".repeat(width)).dim().to_string(),
            row(
                "Time",
                format!(
                    "{}, at {} times real time{radio}   (Ctrl-C ends the demo)",
                    clock(status.slot),
                    self.speed
                ),
            ),
            row("Motes", format!("{} of {} joined{hops}", status.motes_joined, self.motes)),
        ];
        lines.extend(
            self.grid(now, width.saturating_sub(LABEL_WIDTH).max(1)).into_iter().map(|marks| row("", marks)),
        );
        lines.extend([
            row("", legend.join("  ")),
            row("Sweeps", self.sweeps(now)),
            row("Plan", plan_summary(status)),
            row("Readings", format!("{} from {} motes{latest}", now.outlet.delivered, now.totals.len())),
        ]);
        let labels = std::iter::once("Sensors").chain(std::iter::repeat(""));
        lines.extend(labels.zip(sensors::kinds(status)).map(|(label, kind)| row(label, kind)));
        lines.extend(self.example(now).map(|example| row("Try", example)));
        lines.push(row("Page", self.page.clone()));
        // A line that wrapped or scrolled away could not be erased.
        let fitting = &lines[lines.len().saturating_sub(height.saturating_sub(1))..];
        fitting.iter().map(|line| truncate_str(line, width, "…").into()).collect()
    }

    /// A mark for each mote.
    fn grid(&self, now: &Published, width: usize) -> Vec<String> {
        let mut known: Vec<_> = now.status.motes.iter().collect();
        known.sort_by(|a, b| by_id(&a.id, &b.id));
        let mut stages: Vec<_> = known.into_iter().map(|mote| Stage::of(mote, now)).collect();
        stages.resize(stages.len().max(self.motes), Stage::Searching);
        stages.chunks(width).map(|row| row.iter().map(|stage| stage.mark()).collect()).collect()
    }
}

fn event(line: Line) -> String {
    match line.level {
        LogLevel::Error => style(line.text).red().to_string(),
        LogLevel::Warn => style(line.text).yellow().to_string(),
        LogLevel::Info | LogLevel::Debug => line.text,
    }
}
