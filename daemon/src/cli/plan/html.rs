//! `fairlink plan --html`: the status page's view of a plan, as one file.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Context;
use planner::{Cell, Problem};
use survey::Survey;

use crate::plan_json::PlanJson;
use crate::web::{Scene, saved_page};

/// `survey` was read from `source`, and `plan` spells out `cells`.
pub(super) fn write(
    path: &Path,
    source: &Path,
    survey: &Survey,
    (problem, cells): (&Problem, &[Cell]),
    plan: PlanJson,
) -> anyhow::Result<()> {
    let channels: BTreeSet<_> = cells.iter().map(|cell| cell.channel).collect();
    let gains = channels.into_iter().flat_map(|channel| survey.gains(channel));
    let scene = Scene::new(plan, (problem, cells), survey.names(), gains);
    let page = saved_page(&source.file_name().unwrap_or_default().to_string_lossy(), &scene)?;
    std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))
}
