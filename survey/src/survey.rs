//! The measured network: its nodes, their mean gains on each channel, and the samples behind the means.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::builder::Builder;
use crate::delivery::Pair;
use crate::error::shown;
use crate::generate::ChannelVariation;
use crate::names::Names;
use crate::{Delivery, Error, PathLoss, formats, text};

/// How to read a network file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options {
    /// Give a direction that was not heard the gain of the opposite direction.
    pub symmetric: bool,
    /// The model that turns positions into gains.
    pub path_loss: PathLoss,
    /// The code page of a file with no byte-order mark, such as `windows-1251`.
    pub encoding: Option<String>,
}

/// One row of a file with times.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// Seconds after the earliest row.
    pub seconds: f64,
    /// The sender's index.
    pub src: usize,
    /// The receiver's index.
    pub dst: usize,
    /// The channel, if the row names one.
    pub channel: Option<u8>,
    /// The gain in dB, or `None` if the row says that nothing arrived.
    pub gain_db: Option<f64>,
}

/// A node's index as it is stored. [`crate::MAX_NODES`] fits.
pub(crate) type Node = u16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Link {
    pub(crate) src: Node,
    pub(crate) dst: Node,
    pub(crate) db: f64,
}

impl Link {
    pub(crate) fn pair(&self) -> (Node, Node) {
        (self.src, self.dst)
    }
}

/// A [`Sample`] in half the memory. `db` is NaN where nothing arrived.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timed {
    pub(crate) seconds: f64,
    pub(crate) db: f64,
    pub(crate) src: Node,
    pub(crate) dst: Node,
    pub(crate) channel: Option<u8>,
}

/// Gains between named nodes. A node is an index into [`Survey::names`].
#[derive(Debug, Clone, Default)]
pub struct Survey {
    pub(crate) names: Names,
    pub(crate) noise_dbm: BTreeMap<Node, f64>,
    /// The mean gains of the rows that name each channel or none, sorted by pair.
    pub(crate) layers: BTreeMap<Option<u8>, Vec<Link>>,
    pub(crate) variation: Option<ChannelVariation>,
    pub(crate) trace: Vec<Timed>,
    pub(crate) deliveries: Vec<Delivery>,
    /// Pairs with a gain whose rows all have a PDR of 0.
    pub(crate) undelivered: BTreeSet<Pair>,
    pub(crate) notes: Vec<String>,
}

impl Survey {
    /// Reads a link table, a K7 trace, a TOSSIM topology, a matrix or positions, gzipped or not.
    ///
    /// Positions may be a table, a Cooja simulation or FIT IoT-LAB's list of nodes.
    pub fn read(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        text::with_file(path.as_ref(), |bytes| Self::parse(bytes, options))
    }

    /// Like [`Survey::read`], from a file's bytes.
    pub fn parse(bytes: &[u8], options: &Options) -> Result<Self, Error> {
        let mut builder = Builder::default();
        formats::read_network(bytes, options, &mut builder)?;
        let survey = builder.finish(options.symmetric);
        if survey.layers.is_empty() {
            return Err(Error::new("the file has no gain between two different nodes"));
        }
        Ok(survey)
    }

    /// Builds a survey from rows of (sender, receiver, channel, gain in dB), as a link table would.
    pub fn from_rows<S: AsRef<str>>(
        rows: impl IntoIterator<Item = (S, S, Option<u8>, f64)>,
    ) -> Result<Self, Error> {
        let mut builder = Builder::default();
        for (line, (src, dst, channel, db)) in (1..).zip(rows) {
            let mut add = || {
                let (src, dst) = (builder.node(src.as_ref())?, builder.node(dst.as_ref())?);
                builder.add(line, channel, Link { src, dst, db }).map(drop)
            };
            add().map_err(|error| error.at(line))?;
        }
        Ok(builder.finish(false))
    }

    /// The nodes' ids, spelled as in the file, in order of first appearance.
    pub fn names(&self) -> &[String] {
        &self.names.list
    }

    /// The node with this id, or else the only one whose id differs just in case, leading zeros and the like.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.names.find(name).map(usize::from)
    }

    /// The node's noise floor, if the file gives one.
    pub fn noise_dbm(&self, node: usize) -> Option<f64> {
        self.noise_dbm.get(&node.try_into().ok()?).copied()
    }

    /// The measured delivery at each RSSI, weakest first. Empty unless the file has columns for RSSI and PDR.
    pub fn deliveries(&self) -> &[Delivery] {
        &self.deliveries
    }

    /// The channels that have gains of their own, ascending. Empty if no row names a channel.
    pub fn channels(&self) -> Vec<u8> {
        match self.variation {
            Some(_) => (11..=26).collect(),
            None => self.layers.keys().copied().flatten().collect(),
        }
    }

    /// What was skipped or assumed, as sentences for the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The (sender, receiver, gain in dB) of each pair that was heard, sorted by sender and then receiver.
    ///
    /// A pair's gain is the mean in dB of its rows on this channel, else of its rows that name no channel.
    pub fn gains(&self, channel: u8) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let mut own = self.layer(Some(channel)).iter().peekable();
        let mut general = self.layer(None).iter().peekable();
        let merged = std::iter::from_fn(move || {
            let Some(next) = own.peek().map(|link| link.pair()) else { return general.next() };
            general.next_if(|link| link.pair() == next);
            general.next_if(|link| link.pair() < next).or_else(|| own.next())
        });
        merged.map(move |link| {
            let offset = self.variation.map_or(0.0, |variation| variation.offset_db(link, channel));
            (link.src.into(), link.dst.into(), link.db + offset)
        })
    }

    /// The (sender, receiver) of each pair among [`Survey::gains`] whose rows all have a PDR of 0.
    ///
    /// Such a sender interferes at that receiver, but no frame of it arrives there.
    pub fn undelivered(&self, channel: u8) -> impl Iterator<Item = (usize, usize)> + '_ {
        let applies = move |&&(on, src, dst): &&Pair| {
            on == Some(channel) || (on.is_none() && self.gain_db(Some(channel), (src, dst)).is_none())
        };
        self.undelivered.iter().filter(applies).map(|&(_, src, dst)| (src.into(), dst.into()))
    }

    pub(crate) fn set_undelivered(&mut self, mut pairs: BTreeSet<Pair>) {
        pairs.retain(|&(channel, src, dst)| self.gain_db(channel, (src, dst)).is_some());
        if let Some(&(_, src, dst)) = pairs.first() {
            let [src, dst] = [src, dst].map(|node| shown(&self.names.list[usize::from(node)]));
            let links = pairs.iter().map(|&(_, src, dst)| (src, dst)).collect::<BTreeSet<_>>().len();
            self.notes.push(format!(
                "links with a PDR of 0 in every row interfere, but are not chosen for routes: {links}, such as {src} to {dst}"
            ));
        }
        self.undelivered = pairs;
    }

    /// The rows of a file with times, in time order. Empty for a file with none.
    pub fn trace(&self) -> impl ExactSizeIterator<Item = Sample> + Clone + '_ {
        self.trace.iter().map(|row| Sample {
            seconds: row.seconds,
            src: row.src.into(),
            dst: row.dst.into(),
            channel: row.channel,
            gain_db: Some(row.db).filter(|db| !db.is_nan()),
        })
    }

    pub(crate) fn layer(&self, channel: Option<u8>) -> &[Link] {
        self.layers.get(&channel).map_or(&[], Vec::as_slice)
    }

    /// The gain opposite to `link`, on its channel or else on none.
    pub(crate) fn reverse_db(&self, channel: Option<u8>, link: &Link) -> Option<f64> {
        [channel, None].into_iter().find_map(|channel| self.gain_db(channel, (link.dst, link.src)))
    }

    fn gain_db(&self, channel: Option<u8>, pair: (Node, Node)) -> Option<f64> {
        let layer = self.layer(channel);
        layer.binary_search_by_key(&pair, Link::pair).ok().map(|at| layer[at].db)
    }
}
