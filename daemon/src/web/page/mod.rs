//! The status page's files: live from the daemon, or as one file with a plan inside.

use serde::Serialize;

use super::Scene;

const SKELETON: &str = include_str!("index.html");
pub(super) const STYLE: &str = include_str!("page.css");

/// ES modules, each after those that it imports. Their top-level names must differ, since [`script`] joins them.
const MODULES: [&str; 15] = [
    include_str!("dom.js"),
    include_str!("format.js"),
    include_str!("model.js"),
    include_str!("embed.js"),
    include_str!("layout.js"),
    include_str!("camera.js"),
    include_str!("map.js"),
    include_str!("summary.js"),
    include_str!("schedule.js"),
    include_str!("feed.js"),
    include_str!("orders.js"),
    include_str!("sensors.js"),
    include_str!("table.js"),
    include_str!("explain.js"),
    include_str!("main.js"),
];

/// The page may load only our own files, and no text can become markup.
pub(super) const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'";

/// All the modules as one. Each import stands on a line of its own.
pub(super) fn script() -> String {
    let lines = MODULES.iter().flat_map(|module| module.split_inclusive('\n'));
    lines.filter(|line| !line.starts_with("import ")).collect()
}

/// Its addresses are relative, so it works under any prefix of a reverse proxy.
pub(super) fn live() -> String {
    let files = r#"<link rel="stylesheet" href="page/style.css"><script type="module" src="page/script.js"></script>"#;
    SKELETON.replacen("<!-- files -->", files, 1)
}

/// One file that needs no server. `title` names the network.
pub(crate) fn saved(title: &str, scene: &Scene) -> serde_json::Result<String> {
    #[derive(Serialize)]
    struct Saved<'a> {
        title: &'a str,
        scene: &'a Scene,
    }
    // In JSON a `<` can stand only inside a string, and without one no text can end the script element.
    let data = serde_json::to_string(&Saved { title, scene })?.replace('<', r"\u003c");
    let files = format!(
        "<meta http-equiv=\"Content-Security-Policy\" content=\"{}\">\n<style>{STYLE}</style>\n\
         <script type=\"application/json\" id=\"saved\">{data}</script>\n<script type=\"module\">{}</script>",
        POLICY.replace("connect-src 'self'; ", "").replace("'self'", "'unsafe-inline'"),
        script(),
    );
    Ok(SKELETON.replacen("<!-- files -->", &files, 1))
}
