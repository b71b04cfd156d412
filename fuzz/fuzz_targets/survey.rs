//! Every reader of survey files.

#![no_main]

use survey::{Options, Survey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = Options { symmetric: bytes.len().is_multiple_of(2), ..Options::default() };
    if let Ok(survey) = Survey::parse(bytes, &options) {
        assert!(survey.gains(26).all(|(from, to, gain_db)| from != to && gain_db.is_finite()));
        assert!(survey.best_connected() < survey.names().len());
        survey.write(std::io::sink()).expect("a sink takes anything");
        survey.trace().for_each(drop);
    }
    let _ = (survey::parse_tree(bytes), survey::parse_schedule(bytes), survey::parse_noise(bytes));
});
