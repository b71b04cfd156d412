//! Powers and their ratios. Radios give RSSIs in whole dBm and levels in tenths, so both types count tenths.

use core::ops::{Add, Mul, Sub};

/// A power, in tenths of a dBm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Dbm(i16);

impl Dbm {
    pub(crate) const fn whole(dbm: i8) -> Dbm {
        Dbm(dbm as i16 * 10)
    }

    pub(crate) const fn tenths(deci_dbm: i16) -> Dbm {
        Dbm(deci_dbm)
    }

    /// The mean of two RSSIs, in whole dBm as they are.
    pub(crate) fn mean(self, other: Dbm) -> Dbm {
        Dbm((self.0 + other.0) / 20 * 10)
    }
}

impl Add<Db> for Dbm {
    type Output = Dbm;

    fn add(self, ratio: Db) -> Dbm {
        Dbm(self.0.saturating_add(ratio.0))
    }
}

impl Sub for Dbm {
    type Output = Db;

    fn sub(self, other: Dbm) -> Db {
        Db(self.0.saturating_sub(other.0))
    }
}

/// A ratio of two powers: a gain or a margin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Db(i16);

impl Db {
    pub(crate) const ZERO: Db = Db(0);

    pub(crate) const fn whole(db: i8) -> Db {
        Db(db as i16 * 10)
    }

    /// A tenth of a dB in the same direction.
    pub(crate) fn least_step(self) -> Db {
        Db(self.0.signum())
    }

    pub(crate) fn as_tenths(self) -> i64 {
        self.0.into()
    }
}

impl Add for Db {
    type Output = Db;

    fn add(self, other: Db) -> Db {
        Db(self.0.saturating_add(other.0))
    }
}

impl Mul<u8> for Db {
    type Output = Db;

    fn mul(self, factor: u8) -> Db {
        Db(self.0.saturating_mul(factor.into()))
    }
}
