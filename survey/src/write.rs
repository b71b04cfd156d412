//! Writes a survey as a link table.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use crate::Survey;
use crate::table::header::is_reserved;

impl Survey {
    /// Writes a link table from which [`Survey::read`] gets the same nodes, gains and noise floors.
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        let names: Vec<_> = self.names().iter().map(|name| csv_text(name)).collect();
        let (noise_column, no_noise) = if self.noise_dbm.is_empty() { ("", "") } else { (",noise_dbm", ",") };
        writeln!(out, "src,dst,channel,gain_db{noise_column}")?;
        if !self.noise_dbm.is_empty() || !self.links_introduce_nodes_in_order() {
            for (node, name) in names.iter().enumerate() {
                let noise = self.noise_dbm(node).map(|dbm| dbm.to_string()).unwrap_or_default();
                writeln!(out, ",{name},,{no_noise}{noise}")?;
            }
        }
        for (channel, src, dst, db) in self.rows() {
            let channel = channel.map(|channel| channel.to_string()).unwrap_or_default();
            writeln!(out, "{},{},{channel},{db}{no_noise}", names[src], names[dst])?;
        }
        out.flush()
    }

    fn rows(&self) -> impl Iterator<Item = (Option<u8>, usize, usize, f64)> {
        let stored = self.layers.iter().flat_map(|(&channel, links)| {
            links.iter().map(move |link| (channel, link.src.into(), link.dst.into(), link.db))
        });
        let varied = self.channels().into_iter().filter(|_| self.variation.is_some());
        stored.chain(
            varied.flat_map(|channel| {
                self.gains(channel).map(move |(src, dst, db)| (Some(channel), src, dst, db))
            }),
        )
    }

    /// Whether the rows of gains alone would give every node its index.
    fn links_introduce_nodes_in_order(&self) -> bool {
        let mut nodes = self.layers.values().flatten().flat_map(|link| [link.src, link.dst]).map(usize::from);
        let seen = nodes.try_fold(0, |seen, node| (node <= seen).then(|| seen.max(node + 1)));
        seen == Some(self.names().len())
    }
}

/// Makes any text one CSV field that this crate's readers read back, and that no spreadsheet runs as a formula.
pub fn csv_text(text: &str) -> Cow<'_, str> {
    let guard = if needs_guard(text) { "'" } else { "" };
    let plain = |c: char| c.is_alphanumeric() || "-_.:/".contains(c);
    if guard.is_empty() && text.chars().all(plain) && !is_reserved(text) {
        return text.into();
    }
    format!("\"{guard}{}\"", text.replace('"', "\"\"")).into()
}

/// Whether the text gets an apostrophe in front. Text that already looks guarded gets another.
pub(crate) fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}
