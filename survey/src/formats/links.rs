//! Link tables and K7 traces: one measurement of one directed link on each row.

use super::trace::Trace;
use crate::Error;
use crate::builder::Builder;
use crate::error::shown;
use crate::survey::Link;
use crate::table::header::{Header, Label};
use crate::table::rows::{Rows, trim};
use crate::table::value::{self, decibels, is_missing};

pub(super) const SRC: &str = "src source from sender transmitter tx/ srcid sourceid fromid senderid txid \
    srcnode sourcenode fromnode txnode srcmac srcaddr nodea node1";
pub(super) const DST: &str = "dst dest destination to receiver target rx/ dstid destid destinationid toid receiverid rxid \
    dstnode destnode destinationnode tonode rxnode dstmac dstaddr nodeb node2 neighbor neighbour";
const RSSI: &str = "meanrssi rssi avgrssi averagerssi rssimean rssiavg medianrssi rss rxpower receivedpower rx/dbm \
    signal/dbm signalstrength";
const GAIN: &str = "gain meangain linkgain pathgain channelgain";
pub(super) const LOSS: &str = "pathloss meanpathloss attenuation loss/db pl/db loss/";
const TX_POWER: &str = "tx/dbm txpower transmitpower txpwr txlevel/dbm power/dbm";
const CHANNEL: &str = "channel channels chan ch channelnumber channelid frequency/mhz freq/mhz";
const NOISE: &str = "noise noisefloor";
const PDR: &str = "pdr pdrpercent prr prrpercent deliveryratio";
const TIME: &str = "datetime timestamp time date seconds elapsed t ts";

/// What a link table needs and this header lacks.
pub(super) fn missing(header: &Header) -> Vec<&'static str> {
    let needs = [
        (&[SRC][..], "the sender (src)"),
        (&[DST], "the receiver (dst)"),
        (&[RSSI, GAIN, LOSS], "the level (gain_db, rssi or path_loss_db)"),
    ];
    let lacks = |spellings: &[&str]| spellings.iter().all(|spellings| header.column(spellings).is_none());
    needs.into_iter().filter(|(spellings, _)| lacks(spellings)).map(|(_, what)| what).collect()
}

pub(super) fn fits(header: &Header) -> bool {
    missing(header).is_empty()
}

pub(super) fn is_header(row: &Rows) -> bool {
    fits(&Header::of(row))
}

struct Columns {
    src: usize,
    dst: usize,
    rssi: Option<usize>,
    gain: Option<usize>,
    loss: Option<usize>,
    tx_power: Option<usize>,
    channel: Option<usize>,
    noise: Option<usize>,
    pdr: Option<usize>,
}

impl Columns {
    fn of(header: &Header) -> Result<Self, Error> {
        let in_decibels = |spellings| match header.only_column(spellings)?.map(|at| (at, &header.labels[at]))
        {
            Some((_, Label { name, unit })) if !["", "db", "dbm"].contains(unit) => {
                Err(Error::new(format!("the column {} is in {unit}; convert it to dB or dBm", shown(name)))
                    .at(header.line))
            }
            found => Ok(found.map(|(at, _)| at)),
        };
        let (rssi, gain) = (in_decibels(RSSI)?, in_decibels(GAIN)?);
        Ok(Self {
            src: header.only_column(SRC)?.unwrap_or(0),
            dst: header.only_column(DST)?.unwrap_or(1),
            rssi,
            gain,
            // Beside another level, a column named loss counts lost packets.
            loss: if rssi.or(gain).is_none() { in_decibels(LOSS)? } else { None },
            tx_power: in_decibels(TX_POWER)?,
            channel: header.only_column(CHANNEL)?,
            noise: in_decibels(NOISE)?,
            pdr: header.column(PDR),
        })
    }

    /// The last column that every row must reach.
    fn needed(&self) -> usize {
        self.src.max(self.dst).max(self.rssi.or(self.gain).or(self.loss).unwrap_or(0))
    }

    /// A PDR that cannot be read counts as unknown, and is no error.
    fn pdr(&self, row: &Rows) -> Option<f64> {
        value::number(row.field(self.pdr?).trim_end_matches(['%', ' ']), &[])
    }

    /// The row's RSSI, with its `pdr`.
    fn delivery(&self, row: &Rows, pdr: f64) -> Option<(f64, f64)> {
        let rssi_dbm = decibels(row.field(self.rssi?), "the RSSI").ok()??;
        (pdr >= 0.0).then_some((rssi_dbm, pdr))
    }

    /// The row's gain, or `None` if nothing arrived.
    fn gain_db(&self, row: &Rows, default_tx_dbm: f64) -> Result<Option<f64>, Error> {
        let level = |column: Option<usize>, what| column.map_or(Ok(None), |at| decibels(row.field(at), what));
        if let Some(rssi) = level(self.rssi, "the RSSI")? {
            let sent = level(self.tx_power, "the transmit power")?.unwrap_or(default_tx_dbm);
            // Drivers report 0 when they have no reading. No receiver measures that much.
            if rssi == 0.0 {
                return Ok(None);
            }
            if rssi > sent {
                return Err(Error::new(format!(
                    "an RSSI of {rssi} dBm is above the {sent} dBm that was sent; give RSSI in dBm with its minus sign, \
                     and the power in a column tx_dbm"
                )));
            }
            return Ok(Some(rssi - sent));
        }
        match level(self.loss, "the path loss")? {
            Some(loss) if loss < 0.0 => Err(Error::new(format!(
                "a path loss of {loss} dB is impossible; if the numbers are gains, name the column gain_db"
            ))),
            Some(loss) => Ok(Some(-loss)),
            None => level(self.gain, "the gain"),
        }
    }
}

struct Reader<'a> {
    columns: Columns,
    tx_dbm: f64,
    channels: Vec<Option<u8>>,
    trace: Option<Trace>,
    builder: &'a mut Builder,
}

pub(super) fn read(text: &str, header: &Header, mut rows: Rows, builder: &mut Builder) -> Result<(), Error> {
    let columns = Columns::of(header)?;
    let needed = columns.needed();
    let trace = header.column(TIME).map(|column| Trace::new(header, column));
    let mut reader =
        Reader { columns, tx_dbm: k7_tx_dbm(text, header.line)?, channels: Vec::new(), trace, builder };
    while header.next_row(&mut rows, needed)? {
        reader.row(&rows).map_err(|error| error.at(rows.line))?;
    }
    if let Some(trace) = reader.trace {
        trace.finish(builder);
    }
    Ok(())
}

impl Reader<'_> {
    fn row(&mut self, row: &Rows) -> Result<(), Error> {
        let gain_db = self.columns.gain_db(row, self.tx_dbm)?;
        let (src, dst) = self.ids(row, gain_db);
        let mut node = |name: &str| (!name.is_empty()).then(|| self.builder.node(name)).transpose();
        let (src, dst) = (node(src)?, node(dst)?);
        if let (Some(column), Some(dst)) = (self.columns.noise, dst)
            && let Some(dbm) = decibels(row.field(column), "the noise")?
        {
            self.builder.add_noise(dst, dbm)?;
        }
        let (Some(src), Some(dst)) = (src, dst) else {
            // With no level either, the row only says that the node exists.
            if gain_db.is_some() {
                self.builder.skip(row.line, "with a level but no sender or no receiver");
            }
            return Ok(());
        };
        value::channels(self.columns.channel.map_or("", |column| row.field(column)), &mut self.channels)?;
        if gain_db.is_none() {
            self.builder.skip(row.line, "in which nothing arrived");
        }
        let pdr = self.columns.pdr(row);
        let mut delivery = pdr.and_then(|pdr| self.columns.delivery(row, pdr));
        for &channel in &self.channels {
            let mut link = Link { src, dst, db: gain_db.unwrap_or(f64::NAN) };
            if gain_db.is_some() && !self.builder.add(row.line, channel, link)? {
                link.db = f64::NAN;
            }
            if let Some((rssi_dbm, pdr)) = delivery.take_if(|_| !link.db.is_nan()) {
                self.builder.deliveries.add(rssi_dbm, pdr);
            }
            if pdr == Some(0.0) {
                self.builder.failures.add(channel, link);
            }
            if let Some(trace) = self.trace.as_mut().filter(|_| src != dst) {
                trace.add(row, channel, link)?;
            }
        }
        Ok(())
    }

    /// The sender and the receiver, either of which may be empty.
    ///
    /// K7 traces are written from data frames. Where nobody heard, the receiver may be `NaN`, and such a
    /// gap turns the column's other ids from `7` into `7.0`.
    fn ids<'r>(&self, row: &'r Rows, gain_db: Option<f64>) -> (&'r str, &'r str) {
        let (src, dst) = (row.field(self.columns.src), row.field(self.columns.dst));
        let is_integer = |id: &str| id.bytes().all(|byte| byte.is_ascii_digit());
        match dst.strip_suffix(".0") {
            _ if self.trace.is_none() => (src, dst),
            Some(integer) if is_integer(integer) && is_integer(src) => (src, integer),
            _ if gain_db.is_none() && is_missing(dst) => (src, ""),
            _ => (src, dst),
        }
    }
}

/// The `txpower` in a K7 trace's JSON line, or 0 dBm.
fn k7_tx_dbm(text: &str, header_line: usize) -> Result<f64, Error> {
    let mut above = Rows::new(text, b'\0');
    while above.line + 1 < header_line && above.advance_line() != Ok(false) {
        let line = trim(above.raw);
        if !line.trim_start_matches('"').starts_with('{') || !line.to_ascii_lowercase().contains("power") {
            continue;
        }
        let bad =
            |why: String| Error::new(format!("cannot read txpower from the K7 header: {why}")).at(above.line);
        // A spreadsheet splits the line at its commas, quotes the pieces and pads the row.
        let json = line.trim_end_matches([',', ';']);
        let mended =
            || json.replace("\"\"", "\0").replace('"', "").replace('\0', "\"").replace([';', '\t'], ",");
        let fields: serde_json::Map<_, _> = serde_json::from_str(json)
            .or_else(|error| serde_json::from_str(&mended()).map_err(|_| bad(error.to_string())))?;
        if let Some((_, power)) = fields.iter().find(|(key, _)| Label::new(key).name == "txpower") {
            let power = power.as_str().map_or_else(|| power.to_string(), str::to_owned);
            return Ok(decibels(&power, "it").map_err(|error| bad(error.to_string()))?.unwrap_or(0.0));
        }
    }
    Ok(0.0)
}
