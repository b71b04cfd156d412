//! Which path gives which document.

use std::sync::Arc;

use hyper::StatusCode;
use serde::Serialize;

use super::api::LivePlanJson;
use super::body::Pieces;
use super::{GAINS_PATH, PLAN_PATH, Published, STATUS_PATH, Scene, StatusJson, gains, page};

pub(super) struct Document {
    pub(super) status: StatusCode,
    pub(super) media_type: &'static str,
    pub(super) body: Vec<u8>,
}

impl Document {
    fn new(media_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        Self { status: StatusCode::OK, media_type, body: body.into() }
    }

    fn json(value: &impl Serialize) -> anyhow::Result<Self> {
        Ok(Self::new("application/json", serde_json::to_vec(value)?))
    }

    pub(super) fn text(status: StatusCode, line: &str) -> Self {
        Self { status, ..Self::new("text/plain; charset=utf-8", format!("{line}\n")) }
    }

    fn verdict(faults: &[String]) -> Self {
        match faults {
            [] => Self::text(StatusCode::OK, "ok"),
            faults => Self::text(StatusCode::SERVICE_UNAVAILABLE, &faults.join("\n")),
        }
    }
}

pub(super) enum Route {
    /// Costs next to nothing, so it never waits for other answers.
    Quick(fn(&Published) -> Document),
    /// Large, or growing with the network.
    Slow(fn(&Published) -> anyhow::Result<Document>),
    /// Too large to hold. It has a media type, and pieces or the reason why there are none.
    Streamed(&'static str, fn(Arc<Published>) -> Result<Pieces, &'static str>),
}

pub(super) fn route(path: &str) -> Route {
    use Route::{Quick, Slow, Streamed};
    match path {
        "/" => Quick(|_| Document::new("text/html; charset=utf-8", page::live())),
        "/page/style.css" => Quick(|_| Document::new("text/css; charset=utf-8", page::STYLE)),
        "/page/script.js" => Slow(|_| Ok(Document::new("text/javascript; charset=utf-8", page::script()))),
        "/page/scene.json" => Slow(|now| Document::json(&Scene::live(now))),
        "/healthz" => Quick(|now| Document::verdict(now.stuck().as_slice())),
        "/readyz" => Quick(|now| Document::verdict(&now.not_ready())),
        "/metrics" => Slow(|now| {
            Ok(Document::new("text/plain; version=0.0.4; charset=utf-8", crate::metrics::render(now)))
        }),
        STATUS_PATH => Slow(|now| Document::json(&StatusJson::from(now))),
        PLAN_PATH => Slow(|now| Document::json(&LivePlanJson::from(now))),
        GAINS_PATH => Streamed("text/csv; charset=utf-8", |now| {
            Ok(Box::new(gains::link_table(now).ok_or(
                "there are no gains until the radio is connected and the network has been reviewed",
            )?))
        }),
        _ => Quick(|_| {
            let paths = "/, /metrics, /api/status, /api/plan, /api/gains.csv, /healthz and /readyz";
            Document::text(StatusCode::NOT_FOUND, &format!("there is no such page; there are {paths}"))
        }),
    }
}
