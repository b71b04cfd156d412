//! Putting a new config in force while the daemon runs.

use control::{MoteSettings, MoteView};
use proto::Eui;
use tracing::{error, info, warn};

use super::{Gateway, log};
use crate::{config::Config, web::Access};

impl Gateway {
    pub(super) fn reload(&mut self, config: anyhow::Result<(Config, Access)>) -> std::io::Result<()> {
        self.systemd.reloading();
        match config {
            Ok((config, access)) => {
                self.access.send_replace(access);
                self.apply(config)?;
                self.health.config_reloads += 1;
                self.health.config_error = None;
                info!("reloaded the config");
            }
            Err(error) => {
                error!("the old config stays in force: {error:#}");
                self.health.config_reload_failures += 1;
                self.health.config_error = Some(format!("{error:#}"));
            }
        }
        self.publish();
        self.systemd.ready();
        Ok(())
    }

    fn apply(&mut self, new: Config) -> std::io::Result<()> {
        log::set_level(new.log_level);
        let old = &self.config;
        let fixed = [
            ("listen", old.listen != new.listen),
            ("state_dir", old.state_dir != new.state_dir),
            ("key_file", old.key_file != new.key_file),
        ];
        for (key, _) in fixed.into_iter().filter(|(_, has_changed)| *has_changed) {
            warn!("{key} has changed, which takes effect only at a restart");
        }
        let changed = new.motes.iter().filter(|(id, mote)| old.motes.get(*id) != Some(mote));
        warn_of_unknown_motes(changed, &self.controller.status().motes);
        let known = self.config.warnings();
        new.warnings().iter().filter(|it| !known.contains(it)).for_each(|warning| warn!("{warning}"));
        self.controller.allow_take_over(new.serial.take_over);
        self.controller.reconfigure(new.settings());
        if self.serial.reconfigure(&new.serial) {
            self.controller.set_plugged(false);
        }
        self.readings.reconfigure(&new)?;
        let Config { listen, state_dir, key_file, .. } = std::mem::take(&mut self.config);
        self.config = Config { listen, state_dir, key_file, ..new };
        Ok(())
    }
}

/// A slip of the pen would otherwise leave a stolen mote in the network, or a mote at its old period, and nobody the wiser.
pub(super) fn warn_of_unknown_motes<'a>(
    tables: impl Iterator<Item = (&'a String, &'a MoteSettings)>,
    known: &[MoteView],
) {
    for (id, mote) in tables {
        let eui = id.parse::<Eui>().ok().map(|eui| eui.to_string());
        if !known.iter().any(|mote| mote.id == *id || Some(&mote.eui) == eui.as_ref()) {
            let what = if mote.revoked { "is revoked" } else { "has settings" };
            warn!("motes.{id:?} {what}, but no such mote is known; `fairlink status` lists the ids");
        }
    }
}
