//! The few parts of an X.509 certificate that pinning needs. rustls reads only version 3, and shows none of them.

use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use rustls::pki_types::SignatureVerificationAlgorithm;
use yasna::{ASN1Error, ASN1ErrorKind, ASN1Result, BERReader, BERReaderSeq, Tag, tags::TAG_UTCTIME};

pub(super) struct Certificate {
    pub(super) is_version_1: bool,
    pub(super) is_self_issued: bool,
    pub(super) not_before: Timestamp,
    pub(super) not_after: Timestamp,
    /// The SubjectPublicKeyInfo, in DER.
    pub(super) key_info: Vec<u8>,
}

impl Certificate {
    /// The layout is that of RFC 5280, section 4.1.
    pub(super) fn parse(der: &[u8]) -> Option<Self> {
        let read = |whole: &mut BERReaderSeq| {
            let certificate = whole.next().read_sequence(Self::read_signed_part)?;
            skip_rest(whole).map(|()| certificate)
        };
        yasna::parse_der(der, |reader| reader.read_sequence(read)).ok()
    }

    fn read_signed_part(part: &mut BERReaderSeq) -> ASN1Result<Self> {
        let version = part.read_optional(|it| it.read_tagged(Tag::context(0), |it| it.read_u8()))?;
        let (_serial, _algorithm) = (part.next().read_der()?, part.next().read_der()?);
        let issuer = part.next().read_der()?;
        let (not_before, not_after) =
            part.next().read_sequence(|it| Ok((time(it.next())?, time(it.next())?)))?;
        let (subject, key_info) = (part.next().read_der()?, part.next().read_der()?);
        skip_rest(part)?;
        let is_version_1 = version.unwrap_or(0) == 0;
        Ok(Self { is_version_1, is_self_issued: issuer == subject, not_before, not_after, key_info })
    }

    /// Whether its key made `signature`, by any of the algorithms that are for its kind of key.
    pub(super) fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        let parts = yasna::parse_der(&self.key_info, |reader| {
            reader.read_sequence(|it| Ok((it.next().read_tagged_der()?, it.next().read_bitvec_bytes()?.0)))
        });
        let Ok((kind, key)) = parts else { return false };
        let mut fitting = algorithms.iter().filter(|it| it.public_key_alg_id().as_ref() == kind.value());
        fitting.any(|it| it.verify_signature(&key, message, signature).is_ok())
    }
}

fn skip_rest(sequence: &mut BERReaderSeq) -> ASN1Result<()> {
    while sequence.read_optional(|it| it.read_der())?.is_some() {}
    Ok(())
}

fn time(reader: BERReader) -> ASN1Result<Timestamp> {
    let time = reader.read_tagged_der()?;
    let digits = String::from_utf8_lossy(time.value());
    // UTCTime has two digits for the year, and runs from 1950 to 2049.
    let century = match time.tag() {
        TAG_UTCTIME if *digits < *"50" => "20",
        TAG_UTCTIME => "19",
        _ => "",
    };
    let civil = DateTime::strptime("%Y%m%d%H%M%SZ", format!("{century}{digits}"));
    let civil = civil.map_err(|_| ASN1Error::new(ASN1ErrorKind::Invalid))?;
    // "Never" is written as the last second of 9999, which is a little beyond jiff's range.
    Ok(TimeZone::UTC.to_timestamp(civil).unwrap_or(Timestamp::MAX))
}
