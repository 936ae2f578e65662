//! Filters as FOLIO's CQL, joined to a client's query.
//!
//! FOLIO reads `==` as a match of a field's whole text, and for an array that text is its JSON.
//! An item of an array is therefore matched as `*"item"*`, quotes and all. FOLIO's own `=` matches
//! words without regard to case, so it is used only for UUIDs, which it cannot confuse.

use std::collections::BTreeSet;

use super::fields::{self, RenderError};
use super::{Condition, Field, Filter};
use crate::model::FieldNames;
use crate::model::name::parse_uuid;
use crate::snapshot::rules::Comparison;

const ALL: &str = "cql.allRecords=1";

/// Renders the filter, and joins `query` to it unless that is blank. A `sortBy` stays last.
pub fn render(filter: &Filter, query: &str) -> Result<String, RenderError> {
    let (search, sort) = split(query)?;
    let joined = match (&filter.condition, search) {
        (condition, "") => clause(condition, &filter.fields.cql)?,
        (Condition::Always, search) => search.to_owned(),
        (condition, search) => format!("({}) and ({search})", clause(condition, &filter.fields.cql)?),
    };
    Ok(if sort.is_empty() { joined } else { format!("{joined} {sort}") })
}

fn clause(condition: &Condition, names: &FieldNames) -> Result<String, RenderError> {
    let attribute = |name| Index::parse(fields::attribute(names, name));
    let index = |field| {
        let index = Index::parse(fields::name_of(names, field, "acqUnitIds", "owners"))?;
        Ok(Index { is_list: index.is_list || matches!(field, Field::Units | Field::Owners), ..index })
    };
    // CQL's operators all bind alike, so every part that has one is bracketed.
    let join = |parts: &[Condition], word| {
        let parts = parts.iter().map(|part| Ok(format!("({})", clause(part, names)?)));
        Ok(parts.collect::<Result<Vec<_>, _>>()?.join(word))
    };
    Ok(match condition {
        Condition::Always => ALL.into(),
        Condition::Never => format!("{ALL} not {ALL}"),
        Condition::All(parts) => join(parts, " and ")?,
        Condition::Any(parts) => join(parts, " or ")?,
        Condition::Not(inner) => format!("{ALL} not ({})", clause(inner, names)?),
        Condition::HasAny { field, values } => {
            index(field)?.has_any(values, matches!(field, Field::Units | Field::Owners))
        }
        Condition::HasNone { attribute: name, values } => {
            let index = attribute(name)?;
            let present = format!("{}{}", index.name, if index.is_list { " <> []" } else { "=\"\"" });
            if values.is_empty() { present } else { format!("{present} not ({})", index.has_any(values, false)) }
        }
        Condition::NoUnits => format!("{ALL} not {} <> []", index(&Field::Units)?.name),
        Condition::Public => format!("{}==true", Index::parse(fields::public(names))?.name),
        Condition::Flag { attribute: name, value } => format!("{}=={value}", attribute(name)?.name),
        Condition::Number { attribute: name, comparison, value } => {
            let operator = if *comparison == Comparison::Equals { "==" } else { fields::operator(*comparison) };
            format!("{} {operator}/number {value}", attribute(name)?.name)
        }
    })
}

/// A CQL index; `name[]` marks an attribute that is an array.
struct Index<'a> {
    name: &'a str,
    is_list: bool,
}

impl<'a> Index<'a> {
    fn parse(text: &'a str) -> Result<Self, RenderError> {
        let list = text.strip_suffix("[]");
        let name = list.unwrap_or(text);
        let is_keyword = ["and", "or", "not", "prox", "sortby"].iter().any(|word| name.eq_ignore_ascii_case(word));
        if name.is_empty() || is_keyword || !name.chars().all(|it| it.is_alphanumeric() || "._-".contains(it)) {
            return Err(RenderError::Field { language: "cql", name: text.to_owned() });
        }
        Ok(Self { name, is_list: list.is_some() })
    }

    fn has_any(&self, values: &BTreeSet<String>, of_ids: bool) -> String {
        let (operator, terms): (_, Vec<String>) = if of_ids && values.iter().all(|it| parse_uuid(it).is_some()) {
            ("=", BTreeSet::from_iter(values.iter().map(|it| it.to_ascii_lowercase())).into_iter().collect())
        } else if self.is_list {
            ("==", values.iter().flat_map(|value| item_patterns(value)).collect())
        } else {
            ("==", values.iter().map(|value| format!("\"{}\"", escape(value))).collect())
        };
        format!("{}{operator}({})", self.name, terms.join(" or "))
    }
}

/// Masks for an array's JSON text that holds `value` first, or later. What comes before the opening
/// quote is part of the mask, so that an escaped quote within another item cannot stand in for it.
fn item_patterns(value: &str) -> [String; 2] {
    let item = escape(&serde_json::Value::from(value).to_string());
    [format!("\"[{item}*\""), format!("\"*\\\", {item}*\"")]
}

/// Makes text literal within a quoted term.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if matches!(character, '\\' | '"' | '*' | '?' | '^') {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

/// Splits a client's query into its search and its `sortBy`, refusing any that could end a
/// bracket it did not open. What parsers read differently is refused too, not interpreted.
fn split(query: &str) -> Result<(&str, &str), RenderError> {
    let refuse = |why| Err(RenderError::Query(why));
    if query.chars().any(|it| it.is_control() && !matches!(it, '\t' | '\n' | '\r')) {
        return refuse("it holds a control character");
    }
    let is_gap = |it: char| it.is_ascii_whitespace() || "()".contains(it);
    let (mut depth, mut sort, mut previous) = (0_usize, None, ' ');
    let mut characters = query.char_indices();
    while let Some((at, character)) = characters.next() {
        let starts_token = is_gap(previous) || "=<>/\"".contains(previous);
        match character {
            '"' if !starts_token => return refuse("a quote stands within a word"),
            '"' => loop {
                match characters.next() {
                    Some((_, '"')) => break,
                    Some((_, '\\')) => drop(characters.next()),
                    Some(_) => {}
                    None => return refuse("a quote is not closed"),
                }
            },
            '\\' if query.get(at + 1..).is_none_or(|rest| !rest.starts_with(['*', '?', '^'])) => {
                return refuse("a backslash stands outside quotes");
            }
            '(' | ')' if sort.is_some() => return refuse("a bracket follows `sortBy`"),
            '(' => depth += 1,
            ')' if depth == 0 => return refuse("a bracket is closed that was not opened"),
            ')' => depth -= 1,
            '>' if query
                .get(..at)
                .is_some_and(|before| before.trim_end().is_empty() || before.trim_end().ends_with('(')) =>
            {
                return refuse("it assigns a prefix");
            }
            _ if sort.is_none() && depth == 0 && (is_gap(previous) || previous == '"') && is_sort_by(query, at) => {
                sort = Some(at);
            }
            _ => {}
        }
        previous = character;
    }
    if depth > 0 {
        return refuse("a bracket is not closed");
    }
    let (search, sort) = query.split_at_checked(sort.unwrap_or(query.len())).unwrap_or((query, ""));
    if sort.contains(['"', '=', '<', '>']) {
        return refuse("`sortBy` is followed by more than index names");
    }
    Ok((search.trim(), sort.trim()))
}

/// Whether the keyword stands at `at`, and not as the term of a comparison.
fn is_sort_by(query: &str, at: usize) -> bool {
    let Some((before, rest)) = query.split_at_checked(at) else {
        return false;
    };
    let Some((word, after)) = rest.split_at_checked("sortby".len()) else {
        return false;
    };
    word.eq_ignore_ascii_case("sortby")
        && after.starts_with(|it: char| it.is_ascii_whitespace())
        && !before.trim_end().ends_with(['=', '<', '>', '/'])
}
