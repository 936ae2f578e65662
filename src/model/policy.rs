//! Policies: conditions on the time, the caller or the context, which can be attached to a role, assignment or grant.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use super::is_default;
use super::rule::Rule;

/// A named condition under which a role, an assignment or a grant counts. It has exactly one of `time`, `roles`, `users`, `network` and `when`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Policy")]
pub struct NamedCondition {
    /// The name by which other entries attach it.
    pub name: String,
    /// An alias, such as its id in the system that it came from.
    #[serde(default, skip_serializing_if = "is_default")]
    pub id: Option<String>,
    /// A note for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: Option<String>,
    /// Whether the result is turned around.
    #[serde(default, skip_serializing_if = "is_default")]
    pub logic: Logic,
    /// Holds at these times.
    #[serde(default, skip_serializing_if = "is_default")]
    pub time: Option<Window>,
    /// Holds for a user with at least one of these roles, and every required one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<Vec<PolicyRole>>,
    /// Holds for these users.
    #[serde(default, skip_serializing_if = "is_default")]
    pub users: Option<Vec<String>>,
    /// Holds when the context's address is in one of these networks.
    #[serde(default, skip_serializing_if = "is_default")]
    pub network: Option<Vec<Network>>,
    /// Holds when this rule does. It takes comparisons and `absent` on `context` and `user`, under `all`, `any` and `not`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Option<Rule>,
}

/// A range of addresses such as `192.0.2.0/24` or `2001:db8::/32`, or a single address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Network(IpNet);

/// Text that was meant to be a network.
#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a network such as 192.0.2.0/24 or 2001:db8::/32, nor an address")]
pub struct NotANetwork(String);

/// Whether a policy holds when it matches, or when it does not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Logic {
    /// Holds when it matches.
    #[default]
    Positive,
    /// Holds when it does not match.
    Negative,
}

/// One role of a role policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PolicyRole {
    /// The role's name.
    pub role: String,
    /// Whether the policy fails without it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub required: bool,
}

/// The times at which a policy matches: every field given must, each on its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Window {
    /// The first moment, inclusive.
    #[serde(default, skip_serializing_if = "is_default")]
    pub start: Option<Moment>,
    /// The last moment, inclusive.
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires: Option<Moment>,
    /// Months, 1 to 12.
    #[serde(default, skip_serializing_if = "is_default")]
    pub months: Option<Range>,
    /// Days of the month, 1 to 31.
    #[serde(default, skip_serializing_if = "is_default")]
    pub days: Option<Range>,
    /// Hours, 0 to 23: `[8, 20]` runs from 08:00:00 to 20:59:59.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hours: Option<Range>,
    /// Minutes of each hour, 0 to 59.
    #[serde(default, skip_serializing_if = "is_default")]
    pub minutes: Option<Range>,
    /// The IANA time zone; the tenant's when absent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub time_zone: Option<String>,
}

/// First and last, both inclusive. It does not wrap around: a first above the last never matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Range(pub i8, pub i8);

/// A point in time, written with an offset or left to a time zone. A bare date means 00:00:00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Moment {
    /// Written with an offset.
    Exact(Timestamp),
    /// Written without one.
    Local(civil::DateTime),
}

impl Network {
    /// Whether the address is in this network. An IPv4 address is in no IPv6 network.
    pub fn contains(&self, address: &IpAddr) -> bool {
        self.0.contains(address)
    }

    /// The two addresses at which being in this network starts and ends. The second wraps around.
    pub fn first_address_and_first_beyond(&self) -> [IpAddr; 2] {
        let beyond = match self.0.broadcast() {
            IpAddr::V4(last) => IpAddr::V4(last.to_bits().wrapping_add(1).into()),
            IpAddr::V6(last) => IpAddr::V6(last.to_bits().wrapping_add(1).into()),
        };
        [self.0.network(), beyond]
    }
}

impl FromStr for Network {
    type Err = NotANetwork;

    fn from_str(text: &str) -> Result<Self, NotANetwork> {
        let read = || {
            let (address, length) = text.trim().split_once('/').map_or((text.trim(), None), |(a, l)| (a, Some(l)));
            let address: IpAddr = address.parse().ok()?;
            let length = length.map_or(Ok(IpNet::from(address).max_prefix_len()), str::parse).ok()?;
            // `::ffff:192.0.2.0/120` is 192.0.2.0/24, as the addresses that it is compared with are.
            match (address.to_canonical(), length.checked_sub(96)) {
                (plain, Some(length)) if plain != address => IpNet::new(plain, length).ok(),
                (_, _) => IpNet::new(address, length).ok(),
            }
        };
        read().map(|network| Self(network.trunc())).ok_or_else(|| NotANetwork(text.into()))
    }
}

impl TryFrom<String> for Network {
    type Error = NotANetwork;

    fn try_from(text: String) -> Result<Self, NotANetwork> {
        text.parse()
    }
}

impl From<Network> for String {
    fn from(network: Network) -> Self {
        network.0.to_string()
    }
}

impl Range {
    /// Whether `value` is within the range.
    pub fn contains(self, value: i8) -> bool {
        (self.0..=self.1).contains(&value)
    }
}

impl Moment {
    /// The instant meant in `zone`. The last there is falls a day short of 9999-12-31, which people write for "never".
    pub fn in_zone(self, zone: &TimeZone) -> Timestamp {
        match self {
            Self::Exact(instant) => instant,
            Self::Local(local) => {
                zone.to_timestamp(local).unwrap_or(if local.year() > 0 { Timestamp::MAX } else { Timestamp::MIN })
            }
        }
    }
}

/// Why a text is no [`Moment`].
#[derive(Debug, thiserror::Error)]
pub enum MomentError {
    #[error("`{0}` is not a date with the year first, such as 2027-01-31 or 2027-01-31T17:00:00Z")]
    YearNotFirst(String),
    #[error("`{text}` is not a date and time: {cause}")]
    Invalid { text: String, cause: jiff::Error },
}

impl FromStr for Moment {
    type Err = MomentError;

    /// Reads ISO 8601, and year-first dates with other separators, which have one reading too.
    fn from_str(text: &str) -> Result<Self, MomentError> {
        let text = text.trim();
        let (date, time) = text.split_once(['T', 't', ' ']).unwrap_or((text, ""));
        let mut parts = date.split(['-', '/', '.']);
        let mut iso = match [(); 4].map(|()| parts.next()) {
            [Some(year), Some(month), Some(day), None] if year.len() == 4 => {
                let padding = |part: &str| if part.len() == 1 { "-0" } else { "-" };
                [year, padding(month), month, padding(day), day].concat()
            }
            _ => return Err(MomentError::YearNotFirst(text.into())),
        };
        if !time.is_empty() {
            iso.push_str(if time.find(':') == Some(1) { "T0" } else { "T" });
            iso.push_str(&time.replace("UTC", "Z").replace(' ', ""));
        }
        let parsed = if time.contains(['Z', 'z', '+', '-', '[', 'U']) {
            let is_never =
                || Pieces::parse(&iso).is_ok_and(|it| it.date() >= civil::date(9999, 12, 30) && it.offset().is_some());
            iso.parse().or_else(|error| if is_never() { Ok(Timestamp::MAX) } else { Err(error) }).map(Self::Exact)
        } else {
            iso.parse().map(Self::Local)
        };
        parsed.map_err(|cause| MomentError::Invalid { text: text.into(), cause })
    }
}

impl TryFrom<String> for Moment {
    type Error = MomentError;

    fn try_from(text: String) -> Result<Self, MomentError> {
        text.parse()
    }
}

impl From<Moment> for String {
    fn from(moment: Moment) -> Self {
        moment.to_string()
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(instant) => instant.fmt(f),
            Self::Local(local) => local.fmt(f),
        }
    }
}

impl JsonSchema for Moment {
    fn schema_name() -> Cow<'static, str> {
        "Moment".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        schemars::json_schema!({
            "type": "string",
            "description": "An ISO 8601 date, or date and time, with or without an offset.",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_with_one_reading_are_read_and_others_refused() {
        for (typed, meant) in [
            ("2027-01-31", "2027-01-31T00:00:00"),
            ("2027/1/31 9:05", "2027-01-31T09:05:00"),
            ("2027-01-31T17:00:00+01:00", "2027-01-31T16:00:00Z"),
            ("2027-01-31 17:00:00 UTC", "2027-01-31T17:00:00Z"),
            ("2022-10-01T12:00:00.000+0000", "2022-10-01T12:00:00Z"),
        ] {
            assert_eq!(typed.parse::<Moment>().unwrap().to_string(), meant);
        }
        for never in ["9999-12-31", "9999-12-31T23:59:59Z", &Timestamp::MAX.to_string()] {
            assert_eq!(never.parse::<Moment>().unwrap().in_zone(&TimeZone::UTC), Timestamp::MAX);
        }
        for typed in ["01/02/2027", "2027-02-30", "46418", "2027-01-31 5:00 PM", ""] {
            assert!(typed.parse::<Moment>().is_err(), "{typed}");
        }
    }
}
