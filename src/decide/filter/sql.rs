//! Filters as parameterised PostgreSQL.

use std::collections::BTreeSet;

use super::fields::{self, RenderError};
use super::{Condition, Field, Filter};
use crate::model::FieldNames;

/// A boolean expression for a `WHERE` clause. It matches no row for which it is null.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Sql {
    /// The expression. No user's text is in it.
    pub clause: String,
    /// Its parameters in order, each to be bound as `text[]`.
    pub parameters: Vec<Vec<String>>,
}

/// Renders the filter with placeholders from `$first` on; 0 counts as 1.
pub fn render(filter: &Filter, first: u32) -> Result<Sql, RenderError> {
    let mut writer = Writer { names: &filter.fields.sql, first: first.max(1), parameters: Vec::new() };
    let clause = writer.condition(&filter.condition)?;
    Ok(Sql { clause, parameters: writer.parameters })
}

struct Writer<'a> {
    names: &'a FieldNames,
    first: u32,
    parameters: Vec<Vec<String>>,
}

/// Where a fact is kept, as a quoted SQL expression.
enum Place {
    Column(String),
    Array(String),
    Json(String),
}

impl Writer<'_> {
    fn condition(&mut self, condition: &Condition) -> Result<String, RenderError> {
        let names = self.names;
        let attribute = |name| Place::parse(fields::attribute(names, name)).map(Place::into_json);
        let place = |field| Place::parse(fields::name_of(names, field, "units[]", "owners[]"));
        Ok(match condition {
            Condition::Always => "TRUE".into(),
            Condition::Never => "FALSE".into(),
            Condition::All(parts) => self.join(parts, " AND ")?,
            Condition::Any(parts) => self.join(parts, " OR ")?,
            Condition::Not(inner) => format!("({} IS NOT TRUE)", self.condition(inner)?),
            Condition::HasAny { field, values } => {
                let values = self.parameter(values);
                match (place(field)?, field) {
                    (place, Field::Attribute(_)) => {
                        let json = place.into_json();
                        format!("({} AND {json} ?| {values})", is_text(&json))
                    }
                    (Place::Column(column), _) => format!("({column}::text = ANY({values}))"),
                    (Place::Array(column), _) => format!("({column}::text[] && {values})"),
                    // Ids in jsonb may be numbers, which `?|` would pass over.
                    (Place::Json(json), _) => format!(
                        "(ARRAY(SELECT item #>> '{{}}' FROM jsonb_path_query({json}, 'lax $[*]') AS item) && {values})"
                    ),
                }
            }
            Condition::HasNone { attribute: name, values } => {
                let json = attribute(name)?;
                format!("({} AND NOT {json} ?| {})", is_text(&json), self.parameter(values))
            }
            Condition::NoUnits => match place(&Field::Units)? {
                Place::Column(column) => format!("({column} IS NULL)"),
                Place::Array(column) => format!("(COALESCE(cardinality({column}), 0) = 0)"),
                Place::Json(json) => format!("(COALESCE({json}, 'null') IN ('null', '[]'))"),
            },
            Condition::Public => format!("({} = 'true')", Place::parse(fields::public(names))?.into_json()),
            Condition::Number { attribute: name, comparison, value } => {
                let (json, operator) = (attribute(name)?, fields::operator(*comparison));
                format!("(jsonb_typeof({json}) = 'number' AND {json} {operator} '{value}')")
            }
            Condition::Flag { attribute: name, value } => format!("({} = '{value}')", attribute(name)?),
        })
    }

    fn join(&mut self, parts: &[Condition], word: &str) -> Result<String, RenderError> {
        let parts: Vec<String> = parts.iter().map(|part| self.condition(part)).collect::<Result<_, _>>()?;
        Ok(format!("({})", parts.join(word)))
    }

    fn parameter(&mut self, values: &BTreeSet<String>) -> String {
        let number = u64::from(self.first) + self.parameters.len() as u64;
        // PostgreSQL's text cannot hold NUL, so no row has such a value and binding one fails.
        self.parameters.push(values.iter().filter(|value| !value.contains('\0')).cloned().collect());
        format!("${number}::text[]")
    }
}

/// Whether a jsonb value is what rules read as text: a string, or a list of nothing but strings.
fn is_text(json: &str) -> String {
    format!("{json} <> '[]' AND NOT jsonb_path_exists({json}, 'lax $[*].type() ? (@ != \"string\")')")
}

impl Place {
    /// Reads `column`, `table.column`, `column[]` or `column->key->key`.
    fn parse(name: &str) -> Result<Self, RenderError> {
        let is_word =
            |word: &str| !word.is_empty() && word.chars().all(|it| it.is_alphanumeric() || "_-$ ".contains(it));
        let array = name.strip_suffix("[]");
        let mut path = array.unwrap_or(name).split("->").map(str::trim);
        let column: Vec<&str> = path.next().unwrap_or_default().split('.').collect();
        let keys: Vec<&str> = path.map(|key| key.trim_matches('\'')).collect();
        if !column.iter().chain(&keys).all(|word| is_word(word)) {
            return Err(RenderError::Field { language: "sql", name: name.to_owned() });
        }
        let column = format!("\"{}\"", column.join("\".\""));
        Ok(match (keys.is_empty(), array) {
            (true, None) => Self::Column(column),
            (true, Some(_)) => Self::Array(column),
            (false, _) => Self::Json(format!("({column}->'{}')", keys.join("'->'"))),
        })
    }

    /// The fact as jsonb, which carries its kind whatever the column's type.
    fn into_json(self) -> String {
        match self {
            Self::Column(column) | Self::Array(column) => format!("to_jsonb({column})"),
            Self::Json(json) => json,
        }
    }
}
