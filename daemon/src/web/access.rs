//! Who may use the server.
//!
//! A command needs the token in a header, which no form can send, and which another site's script may send only after
//! a preflight that we never grant. So the type of its body does not matter. Beyond that, a browser says where a
//! request comes from, and one from another site is refused whatever its token.
//!
//! With DNS rebinding, a site makes its own name point at the gateway, and the browser takes the two for one origin.
//! Only that name gives it away, so a browser may send commands only under a name that no site can own, or that the
//! config lists. Reading is held to those names only if the config lists any, since proxies pass on names of their own.

use std::net::IpAddr;

use axum::http::{HeaderMap, StatusCode, header};

use super::answer::Document;
use crate::store::token::Token;

/// Endings that the public DNS does not give out.
const PRIVATE_ENDINGS: [&str; 4] = [".local", ".localhost", ".home.arpa", ".internal"];

#[derive(Clone, Default)]
pub(crate) struct Access {
    /// None makes the server read-only.
    pub(crate) token: Option<Token>,
    pub(crate) hosts: Vec<String>,
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn forbidden(reason: &str) -> Result<(), Document> {
    Err(Document::text(StatusCode::FORBIDDEN, reason))
}

impl Access {
    pub(super) fn may_read(&self, headers: &HeaderMap) -> Result<(), Document> {
        let host = text(headers, header::HOST).filter(|_| !self.hosts.is_empty());
        host.map_or(Ok(()), |host| self.knows(host))
    }

    pub(super) fn may_command(&self, headers: &HeaderMap) -> Result<(), Document> {
        let Some(token) = &self.token else {
            return forbidden(
                "this server is read-only; give the daemon a token with token_file or --token-file",
            );
        };
        let origin =
            text(headers, header::ORIGIN).map(|it| it.split_once("://").map_or("", |(_, rest)| rest));
        let is_own_page = match text(headers, "sec-fetch-site") {
            // This still holds behind a proxy that rewrites Host, but browsers send it only over HTTPS and loopback.
            Some(site) => site == "same-origin",
            None => origin.is_none_or(|origin| {
                text(headers, header::HOST).is_some_and(|host| host.eq_ignore_ascii_case(origin))
            }),
        };
        if !is_own_page || origin == Some("") {
            return forbidden("another site's page may not send commands");
        }
        origin.map_or(Ok(()), |origin| self.knows(origin))?;
        match text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' ')) {
            Some((scheme, offered))
                if scheme.eq_ignore_ascii_case("bearer") && token.matches(offered.trim().as_bytes()) =>
            {
                Ok(())
            }
            _ => Err(Document::text(StatusCode::UNAUTHORIZED, "the token is wrong or missing")
                .with(header::WWW_AUTHENTICATE, "Bearer")),
        }
    }

    /// `authority` is `HOST[:PORT]`.
    fn knows(&self, authority: &str) -> Result<(), Document> {
        let host = match authority.strip_prefix('[') {
            Some(ipv6) => ipv6.split(']').next(),
            None => authority.split(':').next(),
        };
        let host = host.unwrap_or_default().to_ascii_lowercase();
        let is_known = host.parse::<IpAddr>().is_ok()
            || !host.contains('.')
            || PRIVATE_ENDINGS.iter().any(|ending| host.ends_with(ending))
            || self.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(&host));
        if is_known {
            Ok(())
        } else {
            forbidden(&format!("if {host:?} is this gateway, add it to allowed_hosts"))
        }
    }
}
