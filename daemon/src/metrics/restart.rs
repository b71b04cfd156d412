//! Counters across a restart.
//!
//! Prometheus takes any fall of a counter for a reset to 0, and counts the whole of the new value again. Stored totals
//! fall part of the way after `kill -9`, a power cut or a restore. So the gateway's counters start from 0 with the
//! process, and those that a node keeps itself are left out until it has reported again.

use control::{Counters, MoteView};
use serde_json::Value;

use crate::published::Published;

/// `now`, with what was counted before this process taken off.
pub(super) fn since_start(now: &Published) -> Published {
    let mut now = now.clone();
    let Some(start) = now.at_start.clone() else { return now };
    let take_off = |count: &mut u64, before: u64| *count = count.saturating_sub(before);
    now.status.counters = difference(now.status.counters, start.status.counters).unwrap_or_default();
    take_off(&mut now.outlet.delivered, start.outlet.delivered);
    take_off(&mut now.outlet.spool_dropped, start.outlet.spool_dropped);
    for mote in &mut now.totals {
        let before = start.totals.binary_search_by_key(&mote.eui, |it| it.eui);
        take_off(&mut mote.delivered, before.map_or(0, |index| start.totals[index].delivered));
    }
    for mote in &mut now.status.motes {
        let Some(before) = stored(&start, mote) else { continue };
        take_off(&mut mote.frames_sent, before.frames_sent);
        take_off(&mut mote.frames_acked, before.frames_acked);
        mote.health.take_if(|health| before.health.as_ref().is_some_and(|it| it.uptime_s == health.uptime_s));
    }
    now
}

/// Whether the mote's own counters are from a report to this process. Its listening time differs in every report.
pub(super) fn has_reported(now: &Published, mote: &MoteView) -> bool {
    let before = now.at_start.as_ref().and_then(|start| stored(start, mote));
    before.is_none_or(|before| before.listen_s != mote.listen_s)
}

fn stored<'a>(start: &'a Published, mote: &MoteView) -> Option<&'a MoteView> {
    start.status.motes.iter().find(|it| it.eui == mote.eui)
}

/// Field by field, so that no later counter can be forgotten.
fn difference(now: Counters, start: Counters) -> Option<Counters> {
    let (mut now, start) = (serde_json::to_value(now).ok()?, serde_json::to_value(start).ok()?);
    for (name, count) in now.as_object_mut()? {
        *count = Value::from(count.as_u64()?.saturating_sub(start[name].as_u64()?));
    }
    serde_json::from_value(now).ok()
}
