//! What the config says about who may use the HTTP side.

use tracing::warn;

use crate::config::Config;
use crate::store::token::{self, Token};
use crate::web::Access;

/// Reads the token's file, so it is not for the loop's thread.
pub(super) fn read(config: &Config) -> Result<Access, token::Error> {
    let read =
        |path| Token::read(path).inspect(|token| token.weakness(path).iter().for_each(|it| warn!("{it}")));
    let token = config.token_file.as_deref().map(read).transpose()?;
    Ok(Access { token, hosts: config.allowed_hosts.clone() })
}
