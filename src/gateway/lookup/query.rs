//! One lookup's query, and the record in its row.

use std::error::Error;
use std::time::Duration;

use bytes::BytesMut;
use deadpool_postgres::{Client, Pool, PoolError};
use serde_json::{Map, Value as Json};
use tokio::time::{Instant, timeout_at};
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};

use super::Wanted;
use crate::model::name::same;
use crate::model::{Record, RecordRef, Value};
use crate::store::connector::describe;

/// The record, if there is one; or what went wrong.
pub(super) async fn run(pool: &Pool, wanted: &Wanted, limit: Duration) -> Result<Option<Record>, String> {
    let deadline = Instant::now() + limit;
    let client = timeout_at(deadline, pool.get()).await.map_err(|_| "no connection came in time")?;
    let client = client.map_err(|error| match error {
        PoolError::Backend(error) => describe(&error),
        other => other.to_string(),
    })?;
    let Ok(rows) = timeout_at(deadline, select(&client, wanted, limit)).await else {
        // The connection may be half open or still busy, so it does not go back to the pool.
        drop(Client::take(client));
        return Err("the query was abandoned".into());
    };
    match rows.map(|rows| <[Json; 1]>::try_from(rows).map_err(|rows| rows.len())) {
        Ok(Ok([Json::Object(row)])) => record(&wanted.record, row).map(Some),
        Ok(Err(0)) => Ok(None),
        Ok(_) => Err("the query gave more than one row".into()),
        Err(error) if is_unfit_id(&error) => Ok(None),
        Err(error) => Err(describe(&error)),
    }
}

/// The rows as JSON, whatever their columns' types, from a read-only transaction in one round trip.
async fn select(client: &Client, wanted: &Wanted, limit: Duration) -> Result<Vec<Json>, tokio_postgres::Error> {
    let sql = wanted.lookup.sql.trim().trim_end_matches(';');
    let sql = format!("SELECT to_jsonb(postern_row) FROM (\n{sql}\n) AS postern_row LIMIT 2");
    let statement = client.prepare_cached(&sql).await?;
    // The id goes as the client spelt it, since that is what the upstream will look for.
    let id = wanted.record.id.as_str();
    let id_type = statement.params().get(..1).unwrap_or(&[Type::TEXT]);
    let echo = client.prepare_typed_cached("SELECT $1::text", id_type).await?;
    let given: [&(dyn ToSql + Sync); 2] = [&Literal(id), &Literal(&wanted.tenant)];
    // A statement without `$1` would give every id the same facts; the count makes that an error.
    let given = given.get(..statement.params().len().clamp(1, 2)).unwrap_or_default();
    let begin = format!("BEGIN READ ONLY; SET LOCAL statement_timeout = {}", limit.as_millis());
    let (begun, rows, ended, echoed) = futures_util::future::join4(
        client.batch_execute(&begin),
        client.query(&statement, given),
        client.batch_execute("ROLLBACK"),
        client.query_one(&echo, given.get(..1).unwrap_or_default()),
    )
    .await;
    let rows = begun.and(ended).and(rows)?;
    // PostgreSQL reads `07` as 7, but rules and registered records would take it for another id.
    if !same(echoed?.try_get(0)?, id) {
        return Ok(Vec::new());
    }
    rows.iter().map(|row| row.try_get(0)).collect()
}

/// Whether the id is no value of its column's type, such as `x` for a number: no row has it.
fn is_unfit_id(error: &tokio_postgres::Error) -> bool {
    error
        .as_db_error()
        .is_some_and(|it| it.code().code().starts_with("22") && it.where_().is_some_and(|place| place.contains("$1")))
}

/// A parameter sent as text, which PostgreSQL reads as whatever type the statement needs.
#[derive(Debug)]
struct Literal<'a>(&'a str);

impl ToSql for Literal<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend_from_slice(self.0.as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

/// Reads a row. One that says nothing of units is an error, since a record in no unit is open.
fn record(name: &RecordRef, mut row: Map<String, Json>) -> Result<Record, String> {
    let mut take = |column: &str| row.remove(column).map(|value| ids(column, value)).transpose();
    let (units, owners) = (take("units")?, take("owners")?);
    let parent = match (take("parent_type")?.as_deref(), take("parent_id")?.as_deref()) {
        (None, None) | (Some(_), Some([])) => None,
        (Some([r#type]), Some([id])) => Some(RecordRef { r#type: r#type.clone(), id: id.clone() }),
        _ => return Err("`parent_type` and `parent_id` must each hold one value".into()),
    };
    let units = match (units, &parent) {
        (None, None) => return Err("the row has neither a `units` column nor a parent".into()),
        (Some(units), Some(_)) if !units.is_empty() => {
            return Err("the row has both units and a parent".into());
        }
        (units, _) => units.unwrap_or_default(),
    };
    let public = match row.remove("public") {
        None | Some(Json::Null) => false,
        Some(value) => value.as_bool().ok_or("`public` is not a boolean")?,
    };
    row.remove("id");
    let attributes = row.into_iter().filter_map(|(name, json)| Some((name, Value::from_json(&json)?)));
    Ok(Record {
        r#type: name.r#type.clone(),
        id: name.id.clone(),
        units,
        parent,
        owners: owners.unwrap_or_default(),
        public,
        attributes: attributes.collect(),
    })
}

/// The ids in a column: null, one id, or an array or JSON list of them.
fn ids(column: &str, value: Json) -> Result<Vec<String>, String> {
    let items = match value {
        Json::Null => Vec::new(),
        Json::Array(items) => items,
        one => vec![one],
    };
    let id = |item| match item {
        Json::String(text) => Ok(text),
        Json::Number(number) if !number.is_f64() => Ok(number.to_string()),
        _ => Err(format!("`{column}` holds something that is neither text nor a whole number")),
    };
    items.into_iter().map(id).collect()
}
