//! Reading ids out of a JSON body, as strictly as any upstream might read them differently.

use foldhash::HashSet;
use jiter::JsonValue;

use super::Refusal;

/// Bytes in a body that a route reads.
pub const BODY_BYTES: usize = 1 << 20;
/// Ids in one field of a body.
const FIELD_IDS: usize = 1000;

/// What is known of a request's body.
#[derive(Clone, Copy, Debug, Default)]
pub enum Body<'a> {
    /// There is none to read: not sent, cut short, compressed, or not JSON by its content type.
    #[default]
    Unusable,
    /// All of it.
    Whole(&'a [u8]),
    /// The question is a what-if. An update changes nothing, and a create names no unit.
    Unstated,
}

/// A JSON object in which no key is repeated.
pub struct Document<'a>(JsonValue<'a>);

impl<'a> Document<'a> {
    /// The body's object; `None` for [`Body::Unstated`].
    pub fn parse(body: Body<'a>) -> Result<Option<Self>, Refusal> {
        let bytes = match body {
            Body::Whole(bytes) if bytes.len() <= BODY_BYTES => bytes,
            Body::Unstated => return Ok(None),
            _ => return Err(Refusal::BadBody),
        };
        let root = JsonValue::parse(bytes, false).map_err(|_| Refusal::BadBody)?;
        if !matches!(root, JsonValue::Object(_)) || repeats_a_key(&root) {
            return Err(Refusal::BadBody);
        }
        Ok(Some(Self(root)))
    }

    /// Whether the object has this key.
    pub fn has(&self, name: &str) -> bool {
        matches!(&self.0, JsonValue::Object(members) if members.iter().any(|(key, _)| key == name))
    }

    /// The ids in a dotted field; `None` if the body does not mention it. Null is no ids.
    pub fn ids(&self, field: &str) -> Result<Option<Vec<String>>, Refusal> {
        let (mut values, mut is_cleared) = (vec![&self.0], false);
        for name in field.split('.') {
            let (wanted, mut inner) = (folded(name), Vec::new());
            for value in values {
                let members = match value {
                    JsonValue::Object(members) => members,
                    JsonValue::Null => {
                        is_cleared = true;
                        continue;
                    }
                    _ => return Err(Refusal::BadBody),
                };
                for (key, value) in members.iter().filter(|(key, _)| folded(key) == wanted) {
                    match value {
                        _ if key != name => return Err(Refusal::BadBody),
                        JsonValue::Array(items) => {
                            is_cleared = true;
                            inner.extend(items.iter());
                        }
                        value => inner.push(value),
                    }
                }
            }
            values = inner;
        }
        if values.len() > FIELD_IDS {
            return Err(Refusal::BadBody);
        }
        let ids = values.iter().filter_map(|value| match value {
            JsonValue::Null => None,
            JsonValue::Str(text) => Some(Ok(text.to_string())),
            JsonValue::Int(number) => Some(Ok(number.to_string())),
            _ => Some(Err(Refusal::BadBody)),
        });
        (is_cleared || !values.is_empty()).then(|| ids.collect()).transpose()
    }
}

/// A key as the loosest parsers match it: Go's ignores case, and protobuf's takes both
/// `acqUnitIds` and `acq_unit_ids`; others read `units.0` or `units[0]` as a part of `units`.
fn folded(key: &str) -> String {
    let name = key.split(['.', '[']).next().unwrap_or_default();
    let letters = name.chars().filter(|it| !matches!(it, '_' | '-'));
    letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

fn repeats_a_key(root: &JsonValue<'_>) -> bool {
    let mut pending = vec![root];
    while let Some(value) = pending.pop() {
        match value {
            JsonValue::Array(items) => pending.extend(items.iter()),
            JsonValue::Object(members) => {
                let mut keys = HashSet::default();
                if !members.iter().all(|(key, _)| keys.insert(key)) {
                    return true;
                }
                pending.extend(members.iter().map(|(_, value)| value));
            }
            _ => {}
        }
    }
    false
}
