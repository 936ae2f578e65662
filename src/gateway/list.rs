//! The filter that a list route hands to the upstream.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Refusal, text, url};
use crate::decide::filter::{Condition, Filter, RenderError, cql, opensearch, sql};
use crate::model::{FilterFormat, RouteFilter};

/// Bytes in a filter as it is handed on. Envoy's default for all headers together is 60 KiB.
const FILTER_BYTES: usize = 32 << 10;

/// A filter on its way upstream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Handoff {
    /// The value of the filter header.
    Header(String),
    /// A query parameter to set.
    Parameter {
        /// Its name.
        name: String,
        /// Its percent-encoded value.
        value: String,
    },
}

impl Handoff {
    /// Renders `filter` as the route asks, joined to the client's query if it goes in a parameter.
    pub(super) fn of(filter: &Filter, how: &RouteFilter, query: &str) -> Result<Self, Refusal> {
        let refuse = |error| match error {
            RenderError::Query(_) => Refusal::BadQuery,
            RenderError::Field { .. } => Refusal::FilterFailed,
        };
        let value = match (&how.parameter, how.format.unwrap_or(FilterFormat::Json)) {
            (Some(name), _) => {
                let own = url::parameter(query, name)?.unwrap_or_default();
                let joined = cql::render(filter, &own).map_err(refuse)?;
                utf8_percent_encode(&joined, NON_ALPHANUMERIC).to_string()
            }
            (None, FilterFormat::Json) => text::json(&filter.condition),
            (None, FilterFormat::Sql) => text::json(&sql::render(filter, 1).map_err(refuse)?),
            (None, FilterFormat::Opensearch) => text::json(&opensearch::render(filter)),
            (None, FilterFormat::Cql) => text::phrase(&cql::render(filter, "").map_err(refuse)?).into_owned(),
        };
        match how.parameter.clone() {
            _ if value.len() > FILTER_BYTES => Err(Refusal::FilterFailed),
            Some(name) => Ok(Self::Parameter { name, value }),
            None => Ok(Self::Header(value)),
        }
    }

    /// What shadow mode hands on: a header that hides nothing, or the client's own query.
    pub fn unfiltered(how: &RouteFilter) -> Option<Self> {
        let everything =
            Filter { condition: Condition::Always, reason: crate::decide::Reason::Allowed, fields: Default::default() };
        Self::of(&everything, how, "").ok().filter(|_| how.parameter.is_none())
    }
}
