//! Recent partners in mail: when they listen, when to try them again, and what they last sent.

use heapless::Vec;
use proto::{Addr, Doze, air::ALWAYS_AWAKE, timetable::MAIL_CYCLE};
use rand::Rng;

use crate::time::MailSlot;

/// Mail slots that a receiver goes on listening after a frame or a collision at its rendezvous.
pub(crate) const LINGER: u64 = 4;
/// Failures are counted up to this, where the longest wait is 78 s.
const MAX_FAILURES: u8 = 12;
/// How often the wait for a receiver that listens doubles: to 51 s for patient mail, and to 3 s for urgent mail.
const PATIENT_DOUBLINGS: u8 = 9;
const URGENT_DOUBLINGS: u8 = 5;
/// How often the wait of urgent mail for a resting receiver doubles: to four of its rendezvous.
const URGENT_RESTING_DOUBLINGS: u8 = 2;

/// A frame that is lost at a dozing mote's rare rendezvous counts this many times, or a dead one would take minutes to show.
const DOZING_WEIGHT: u8 = 2;

/// Identifies a frame's records, so that a retry after a lost acknowledgement is not queued twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    seq: u8,
    /// As bytes, which need no padding in a [`Peer`].
    crc: [u8; 4],
}

impl Fingerprint {
    pub(crate) fn of(seq: u8, records: &[u8]) -> Fingerprint {
        static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
        Fingerprint { seq, crc: CRC.checksum(records).to_le_bytes() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Peer {
    addr: Addr,
    /// It listens in the mail slots before this one.
    awake_until: MailSlot,
    /// Its last frame, and which classes of it were taken.
    pub(crate) last: Option<(Fingerprint, u8)>,
}

impl Peer {
    /// It has said that it listens in this many mail slots from `next` on.
    pub(crate) fn note_awake(&mut self, next: MailSlot, awake: u8) {
        self.awake_until = if awake == ALWAYS_AWAKE { MailSlot(u64::MAX) } else { next + u64::from(awake) };
    }
}

#[derive(Debug, Default)]
pub(crate) struct Peers {
    /// Least recently used first.
    known: Vec<Peer, 48>,
    /// How deeply they may doze, by its plan or else by their beacons.
    pub(crate) doze: Option<Doze>,
}

impl Peers {
    pub(crate) fn new(doze: Option<Doze>) -> Peers {
        Peers { known: Vec::new(), doze }
    }

    /// The entry of `addr`, made if need be.
    pub(crate) fn touch(&mut self, addr: Addr) -> &mut Peer {
        let place = self.known.iter().position(|peer| peer.addr == addr).unwrap_or_else(|| {
            let fresh = Peer { addr, awake_until: MailSlot(0), last: None };
            if self.known.push(fresh).is_ok() {
                return self.known.len() - 1;
            }
            self.known[0] = fresh;
            0
        });
        self.known[place..].rotate_left(1);
        let last = self.known.len() - 1;
        &mut self.known[last]
    }

    /// The sink is on mains power, and a guest waits for its welcome, so both always listen.
    pub(crate) fn is_awake(&self, addr: Addr, n: MailSlot) -> bool {
        addr == Addr::SINK
            || addr.is_guest()
            || self.known.iter().any(|peer| peer.addr == addr && n < peer.awake_until)
    }

    /// How many lost frames one counts as that went to `addr` in mail slot `n`. It is none if `addr` may have dozed.
    pub(crate) fn blame(&self, addr: Addr, n: MailSlot) -> u8 {
        match self.doze.filter(|_| !self.is_awake(addr, n)) {
            Some(doze) => DOZING_WEIGHT * u8::from(n.dozing_rendezvous(addr, doze) == n),
            None => 1,
        }
    }
}

/// Spreads out the tries to get mail through. All mail in earshot shares twenty slots a second, so waits double
/// with each failure, and go on doubling for longer if the mail is not urgent.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff {
    pub(crate) failures: u8,
    /// What they count against the receiver.
    pub(crate) blame: u8,
    /// The first mail slots for another try, when patient and when urgent.
    not_before: [MailSlot; 2],
    /// A mail slot in which the receiver probably lingers.
    quick: Option<MailSlot>,
}

impl Backoff {
    /// The first mail slot from `from` on in which to send to `to`.
    pub(crate) fn chance(&self, peers: &Peers, to: Addr, from: MailSlot, is_urgent: bool) -> MailSlot {
        let first = from.max(self.not_before[usize::from(is_urgent)]);
        match self.quick {
            Some(quick) if quick >= from => quick,
            _ if peers.is_awake(to, first) => first,
            // However long it means to wait, it takes each of the rare chances that a dozing receiver gives.
            _ => peers
                .doze
                .into_iter()
                .flat_map(|doze| [doze, Doze::WIDE])
                .map(|doze| from.dozing_rendezvous(to, doze))
                .fold(first.rendezvous(to), MailSlot::min),
        }
    }

    /// The try in mail slot `n` got no acknowledgement.
    pub(crate) fn fail(&mut self, peers: &Peers, to: Addr, n: MailSlot, rng: &mut impl Rng) {
        self.failures = (self.failures + 1).min(MAX_FAILURES);
        (self.quick, self.blame) = (None, self.blame.saturating_add(peers.blame(to, n)));
        let mut wait = |window: u64| n + rng.random_range(1..=window);
        self.not_before = if peers.is_awake(to, n) {
            [PATIENT_DOUBLINGS, URGENT_DOUBLINGS].map(|most| wait(2 << self.failures.min(most)))
        } else if n.rendezvous(to) == n {
            self.quick = Some(wait(LINGER));
            [n + 1; 2]
        } else {
            // Each rendezvous gets two tries: one in it, and a quick one after it.
            let doublings = self.failures.saturating_sub(1) / 2;
            [doublings, doublings.min(URGENT_RESTING_DOUBLINGS)]
                .map(|times| wait((MAIL_CYCLE - LINGER) << times))
        };
    }

    /// A try got through. The crowd that made earlier ones fail may still be there.
    pub(crate) fn succeed(&mut self) {
        *self = Backoff { failures: self.failures * 2 / 3, ..Backoff::default() };
    }
}
