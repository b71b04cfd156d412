//! The master key at start. Another key than the network's would shut every mote out, so it needs the operator's word.

use std::path::Path;

use anyhow::bail;
use control::State;
use proto::Key;
use tracing::{error, warn};

use crate::{config::Config, store::key};

/// The key file does not hold the key of the stored network. The text says how to go on.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct WrongKey(String);

/// Reads the key, or makes one for a gateway that has neither a key file nor motes.
///
/// A wrong key is an error at once if the port is there. Otherwise the daemon may show its state until the port appears.
pub(super) fn load(config: &Config, state: Option<&State>) -> anyhow::Result<(Key, Option<WrongKey>)> {
    let path = config.key_file();
    let is_own = config.key_file.is_none() && path == config.own_key_file();
    let key = match key::read(&path) {
        Err(key::Error::Missing(_)) if state.is_some_and(|state| state.motes() > 0) => bail!(
            "there is no key file {0}, but the state has motes whose keys come from one; restore it from a backup. \
             If it is lost, make another with `fairlink keygen {0}`",
            path.display()
        ),
        Err(key::Error::Missing(_)) if is_own => create(&path)?,
        result => Key(result?),
    };
    match state.and_then(|state| check(config, state, key).err()) {
        Some(wrong) if config.serial.port.exists() || config.serial.server().is_some() => Err(wrong.into()),
        wrong => Ok((key, wrong.inspect(|wrong| error!("{wrong}")))),
    }
}

fn create(path: &Path) -> Result<Key, key::Error> {
    key::create(path)?;
    warn!(
        "no key file was named, so a new master key is in {}; only motes with keys from it can join",
        path.display()
    );
    key::read(path).map(Key)
}

/// Fails unless the stored motes have their keys from `key`, or the config names it as the new one.
pub(crate) fn check(config: &Config, state: &State, key: Key) -> Result<(), WrongKey> {
    let fingerprint = format!("{:08x}", key.check());
    let is_accepted = config.new_key.as_ref().is_some_and(|it| it.trim().eq_ignore_ascii_case(&fingerprint));
    if state.motes() == 0 || state.has_master_key(key) || is_accepted {
        return Ok(());
    }
    Err(WrongKey(format!(
        "{} is not the master key of the {} motes in {}, and none of them could join under it. The network has not \
         been touched. Restore the right key, or name it in key_file. To change to this key, and then provision every \
         mote again, put new_key = \"{fingerprint}\" at the top of the config, or run with --new-key {fingerprint}",
        config.key_file().display(),
        state.motes(),
        config.state_dir().display()
    )))
}
