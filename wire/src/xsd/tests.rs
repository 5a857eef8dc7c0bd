use std::str::FromStr;
use std::time::{Duration as Std, SystemTime};

use super::*;

fn takes<T: FromStr>(valid: &str, invalid: &str) {
    valid.split(' ').for_each(|text| assert!(text.parse::<T>().is_ok(), "{text} is valid"));
    invalid
        .split(' ')
        .chain([""])
        .for_each(|text| assert!(text.parse::<T>().is_err(), "{text} is not valid"));
}

#[test]
fn each_type_takes_just_its_own_forms() {
    takes::<Integer>("0 -1 +007", "1.0 1e3 - +-1 ١");
    takes::<Decimal>("1 -.5 5. +0.10", ". 1e3 1.2.3 NaN");
    takes::<Duration>(
        "P1Y2M3DT4H5M6.7S -PT0S P2W PT.5S",
        "P PT P1 P1S P1DT P1.5D P1D2Y PT1.2.3S P-1D 1D PTS",
    );
    takes::<DateTime>(
        "2032-02-29T24:00:00 -0044-03-15T12:00:00Z 12345-01-01T00:00:00.5-14:00",
        "2031-02-29T00:00:00 2030-01-01 2030-01-01T24:00:01 2030-01-01T00:00 2030-01-01T00:00:00+15:00 2030-1-1T00:00:00",
    );
    takes::<Date>("2000-02-29 2030-01-31+01:00", "1900-02-29 2030-13-01 02030-01-01 2030-01-é");
    takes::<Time>("00:00:00 23:59:59.999Z", "23:60:00 1:00:00 00:00:00.");
    takes::<GMonthDay>("--02-29", "--02-30");
    takes::<GDay>("---31", "---32 ---00");
}

#[test]
fn numbers_compare_by_value_and_print_as_written() {
    let decimal = |text: &str| text.parse::<Decimal>().unwrap();
    assert_eq!((decimal("+01.50"), decimal("-0.0")), (decimal("1.5"), decimal("0")));
    assert_ne!(decimal("10"), decimal("1"));
    assert_eq!(decimal(" +01.50 ").as_str(), "+01.50");
    let large = Integer::from(u64::MAX);
    assert_eq!((large.to_u64(), large.to_i64()), (Some(u64::MAX), None));
}

#[test]
fn floats_are_written_in_xmls_own_forms() {
    let printed = |value: f64| value.print(&mut Writer::new(String::new())).into_owned();
    let values = [100.0, 0.1, 1e300, -0.0, f64::INFINITY, f64::NAN];
    assert_eq!(values.map(printed), ["100", "0.1", "1e300", "-0", "INF", "NaN"]);
}

#[test]
fn weeks_become_days_and_only_a_fixed_length_converts() {
    let duration = |text: &str| text.parse::<Duration>().unwrap();
    assert_eq!(duration("P1M2W1DT2H").as_str(), "P1M15DT2H");
    assert_eq!(duration("P0Y1DT1.5S").to_std(), Some(Std::from_millis(86_401_500)));
    for text in ["P1M", "-PT1S", "P99999999999999999999D"] {
        assert_eq!(duration(text).to_std(), None, "{text}");
    }
    assert_eq!(
        [0, 10_000, 1_250].map(|ms| Duration::from(Std::from_millis(ms)).to_string()),
        ["PT0S", "PT10S", "PT1.25S"]
    );
}

#[test]
fn a_date_time_converts_through_its_zone() {
    let instant = |text: &str| text.parse::<DateTime>().unwrap().to_system_time();
    let expected = SystemTime::UNIX_EPOCH + Std::from_millis(86_400_250);
    assert_eq!(instant("1970-01-02T05:30:00.25+05:30"), Some(expected));
    assert_eq!(DateTime::from(expected).as_str(), "1970-01-02T00:00:00.25Z");
    assert_eq!(instant("1969-12-31T24:00:00"), Some(SystemTime::UNIX_EPOCH));
    assert_eq!(instant("10000-01-01T00:00:00Z"), None);
}
