//! Reads a tenant's collections from a running Okapi or Eureka.

mod session;

use foldhash::HashSet;
use serde_json::Value;

pub use self::session::{Credentials, Session};

/// How often a collection is read from its start before it is given up on.
const READINGS: usize = 3;
/// Records in one text handed to the loader.
const CHUNK: usize = 10_000;
/// Records in one collection.
const RECORDS: usize = 10_000_000;
/// What a record carries that decides nothing, people's personal data among it.
const UNUSED: [&str; 5] = ["metadata", "childOf", "grantedTo", "personal", "customFields"];
const IN_ORDER: &str = "cql.allRecords=1 sortBy id";

/// One of FOLIO's collections.
pub struct Collection {
    /// Where it is read.
    pub path: &'static str,
    key: &'static str,
    /// Okapi's modules page in no order unless asked for one, and only estimate their totals.
    /// Eureka's need no query, and count exactly.
    query: Option<&'static str>,
}

const fn collection(path: &'static str, key: &'static str, query: Option<&'static str>) -> Collection {
    Collection { path, key, query }
}

/// Everything that is imported.
pub const COLLECTIONS: [Collection; 15] = [
    collection("/roles", "roles", None),
    collection("/roles/users", "userRoles", None),
    collection("/capabilities", "capabilities", None),
    collection("/capability-sets", "capabilitySets", None),
    collection("/roles/capabilities", "roleCapabilities", None),
    collection("/roles/capability-sets", "roleCapabilitySets", None),
    collection("/users/capabilities", "userCapabilities", None),
    collection("/users/capability-sets", "userCapabilitySets", None),
    collection("/policies", "policies", None),
    collection("/loadable-roles", "loadableRoles", None),
    collection("/perms/users", "permissionUsers", Some(IN_ORDER)),
    collection("/perms/permissions", "permissions", Some(IN_ORDER)),
    // The list hides soft-deleted units unless the query mentions the flag.
    collection("/acquisitions-units/units", "acquisitionsUnits", Some("isDeleted=* sortBy id")),
    collection("/acquisitions-units/memberships", "acquisitionsUnitMemberships", Some(IN_ORDER)),
    collection("/users", "users", Some(IN_ORDER)),
];

/// Why FOLIO could not be read.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[error("{message}")]
pub struct Failure {
    message: String,
    #[help]
    help: Option<String>,
}

/// A whole collection.
pub struct Fetched {
    /// Exports as FOLIO's own files would hold them, each with a name for messages.
    pub texts: Vec<(String, String)>,
    /// How many records they hold.
    pub records: usize,
    /// The highest total that FOLIO gave, which may be an estimate.
    pub total: usize,
}

struct Page {
    records: Vec<Value>,
    total: usize,
}

/// The records, or what showed that they are not all there.
type Reading = Result<(Vec<String>, usize), String>;

impl Failure {
    fn new(message: String) -> Self {
        Self { message, help: None }
    }

    fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

impl Collection {
    /// Every record; `None` if this FOLIO has no such collection. `progress` gets the count so
    /// far and the total that FOLIO gives.
    pub fn fetch(
        &self,
        session: &mut Session,
        page_size: usize,
        progress: impl Fn(usize, usize),
    ) -> Result<Option<Fetched>, Failure> {
        let mut fault = String::new();
        for reading in 0..READINGS {
            let Some(first) = self.page(session, 0, page_size)? else {
                if reading == 0 {
                    return Ok(None);
                }
                break;
            };
            match self.read_on(session, first, page_size, &progress)? {
                Ok((records, total)) => {
                    return Ok(Some(Fetched { texts: self.as_texts(&records), records: records.len(), total }));
                }
                Err(why) => fault = why,
            }
        }
        let failure = Failure::new(format!("the export of `{}` is partial: {fault}", self.path));
        Err(failure.help("nothing was written; run it again when fewer changes are being made in FOLIO"))
    }

    /// Pages until nothing more comes, since neither a short page nor the total marks the end:
    /// a server may cap the page size, and a total may be too low.
    fn read_on(
        &self,
        session: &mut Session,
        mut page: Page,
        page_size: usize,
        progress: impl Fn(usize, usize),
    ) -> Result<Reading, Failure> {
        let is_exact = self.query.is_none();
        let (mut records, mut met) = (Vec::new(), HashSet::default());
        let (mut offset, mut total, mut stride) = (0, page.total, page_size);
        let mut at = |offset| {
            let gone = || Failure::new(format!("`{}` vanished while it was read", self.path));
            self.page(session, offset, page_size)?.ok_or_else(gone)
        };
        loop {
            if page.records.is_empty() && (offset < total || !is_exact) {
                page = at(offset)?;
            }
            if page.records.is_empty() {
                if offset + stride < total && !at(offset + stride)?.records.is_empty() {
                    return Ok(Err(format!("the page at offset {offset} stays empty, and later ones are not")));
                }
                break;
            }
            if is_exact && page.total != total && page.total > page.records.len() {
                return Ok(Err("it changed while it was read".into()));
            }
            stride = page.records.len();
            let mut repeats = 0;
            for mut record in page.records {
                if let Some(fields) = record.as_object_mut() {
                    fields.retain(|key, _| !UNUSED.contains(&key.as_str()));
                }
                match met.insert(record.get("id").unwrap_or(&record).to_string()) {
                    true => records.push(record.to_string()),
                    false => repeats += 1,
                }
            }
            // A server that does not page gives everything again.
            if repeats == records.len() && repeats == page.total {
                break;
            } else if repeats > 0 {
                return Ok(Err(format!("the page at offset {offset} repeats earlier records")));
            } else if records.len() > RECORDS {
                return Err(Failure::new(format!("`{}` has more records than the limit of {RECORDS}", self.path)));
            }
            offset += stride;
            total = total.max(page.total);
            progress(offset, total);
            page = at(offset)?;
        }
        if (is_exact || records.is_empty()) && records.len() < total {
            return Ok(Err(format!("FOLIO gave {} of {total} records", records.len())));
        }
        Ok(Ok((records, total)))
    }

    fn page(&self, session: &mut Session, offset: usize, limit: usize) -> Result<Option<Page>, Failure> {
        let mut query = vec![("limit", limit.to_string()), ("offset", offset.to_string())];
        query.extend(self.query.map(|it| ("query", it.to_owned())));
        let Some(mut body) = session.get(self.path, &query)? else {
            return Ok(None);
        };
        let total = body.get("totalRecords").and_then(Value::as_u64);
        let records = match body.get_mut(self.key).map(Value::take) {
            Some(Value::Array(records)) => records,
            // Eureka leaves an empty list out.
            None if body.as_object().is_some_and(|it| it.len() == 1) && total.is_some() => Vec::new(),
            _ => {
                return Err(Failure::new(format!("the answer of `{}` has no list `{}`", self.path, self.key)));
            }
        };
        Ok(Some(Page { records, total: total.unwrap_or_default() as usize }))
    }

    fn as_texts(&self, records: &[String]) -> Vec<(String, String)> {
        let texts = records.chunks(CHUNK).enumerate().map(|(at, chunk)| {
            let (key, list, total) = (self.key, chunk.join(",\n"), chunk.len());
            let name = format!("{}?offset={}", self.path, at * CHUNK);
            (name, format!("{{\"{key}\": [{list}],\n\"totalRecords\": {total}}}"))
        });
        texts.collect()
    }
}
