//! Time policies and expiries, at their edges and across daylight-saving changes.

use crate::decide::{Question, Reason, check};
use crate::testing::policy;

/// Asserts, for each time, whether a role under this policy counts.
#[track_caller]
fn counts(settings: &str, body: &str, times: &[(&str, bool)]) {
    let snapshot = policy(&format!(
        "
        settings: {{{settings}}}
        permissions: [p]
        policies: [{{name: hours, {body}}}]
        roles: [{{name: r, permissions: [p], policy: hours}}]
        users: [{{id: joe, roles: [r]}}]
        "
    ));
    for (time, holds) in times {
        let question = Question { at: Some(time.parse().unwrap()), ..Question::new("joe", "p") };
        let expected = if *holds { Reason::Allowed } else { Reason::PolicyNotMet };
        assert_eq!(check(&snapshot, &question).reason(), expected, "at {time}");
    }
}

#[test]
fn both_ends_of_a_range_are_inclusive_and_negative_logic_turns_all_around() {
    let times = [
        ("2027-03-01T07:59:59Z", false),
        ("2027-03-01T08:00:00Z", true),
        ("2027-03-01T20:59:59Z", true),
        ("2027-03-01T21:00:00Z", false),
    ];
    counts("", "time: {hours: [8, 20]}", &times);
    counts("", "logic: negative, time: {hours: [8, 20]}", &times.map(|(time, holds)| (time, !holds)));
}

#[test]
fn each_field_is_tested_on_its_own_and_none_wraps_around() {
    let times = [
        ("2027-03-15T09:30:59Z", true),
        ("2027-03-15T09:31:00Z", false),
        ("2027-03-21T09:00:00Z", false),
        ("2027-05-15T09:00:00Z", false),
    ];
    counts("", "time: {months: [2, 4], days: [15, 20], hours: [8, 17], minutes: [0, 30]}", &times);
    counts("", "time: {hours: [22, 6]}", &[("2027-03-01T23:00:00Z", false), ("2027-03-01T05:00:00Z", false)]);
}

#[test]
fn dates_are_inclusive_and_read_in_the_zone() {
    let times = [
        ("2026-12-31T22:59:59Z", false),
        ("2026-12-31T23:00:00Z", true),
        ("2027-06-30T22:00:00Z", true),
        ("2027-06-30T22:00:01Z", false),
    ];
    counts("time_zone: Europe/Prague", "time: {start: 2027-01-01, expires: 2027-07-01}", &times);
}

#[test]
fn hours_follow_the_wall_clock_across_daylight_saving_changes() {
    let mornings = [
        ("2027-03-13T12:30:00Z", false),
        ("2027-03-14T12:30:00Z", true),
        ("2027-11-06T12:30:00Z", true),
        ("2027-11-07T12:30:00Z", false),
    ];
    counts("time_zone: America/New_York", "time: {hours: [8, 20]}", &mornings);
    let own_zone = |hour| format!("time: {{hours: [{hour}, {hour}], time_zone: America/New_York}}");
    let skipped_hour = [("2027-03-14T06:59:59Z", false), ("2027-03-14T07:00:00Z", false)];
    counts("time_zone: Asia/Tokyo", &own_zone(2), &skipped_hour);
    let doubled_hour =
        [("2027-11-07T05:30:00Z", true), ("2027-11-07T06:30:00Z", true), ("2027-11-07T07:00:00Z", false)];
    counts("time_zone: Asia/Tokyo", &own_zone(1), &doubled_hour);
}

#[test]
fn without_a_time_the_clock_decides() {
    let snapshot = policy(
        "
        permissions: [past, future]
        users: [{id: joe, permissions: [{permission: past, expires: 2001-01-01}, {permission: future, expires: 9001-01-01}]}]
        ",
    );
    assert_eq!(check(&snapshot, &Question::new("joe", "past")).reason(), Reason::Expired);
    assert_eq!(check(&snapshot, &Question::new("joe", "future")).reason(), Reason::Allowed);
}
