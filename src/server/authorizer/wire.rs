//! Reads checks in place, since copying their names would cost about as much as deciding them.
//!
//! It reads only what clients ordinarily send. For anything else (an unknown field, a message given
//! twice, a time, a name past the limit, a fault) it gives `None`, and prost has the last word.

use std::sync::Arc;

use prost::Message;
use prost::encoding::{DecodeContext, decode_key, decode_varint, skip_field};

use super::borrowed::{BorrowedCheck, BorrowedFacts, BorrowedResource};
use super::convert;
use crate::model::Context;
use crate::model::limits::{CONTEXT_BYTES, FACT_ITEMS, NAME_BYTES, facts_within_limit};
use crate::server::proto::v1;

/// Bytes in a short check.
const USUAL_BYTES: usize = 48;

/// A field's value.
enum WireValue<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

use WireValue::{Bytes, Number};

/// The context that was read last, and the bytes that it was read from.
type LastContext<'a> = Option<(&'a [u8], Arc<Context>)>;

/// Reads a `CheckRequest` into an empty check, which is large enough for a copy of it to show in a profile.
#[inline]
pub fn read_check<'a>(message: &'a [u8], asked: &mut BorrowedCheck<'a>) -> Option<()> {
    read(message, asked, &mut None)
}

#[inline]
fn read<'a>(mut message: &'a [u8], asked: &mut BorrowedCheck<'a>, last_context: &mut LastContext<'a>) -> Option<()> {
    while !message.is_empty() {
        match field(&mut message)? {
            (1, Bytes(text)) => asked.user = name(text)?,
            (2, Bytes(text)) => asked.permission = name(text)?,
            (3, Bytes(inner)) if asked.resource.is_none() => {
                resource(inner, asked.resource.insert(BorrowedResource::default()))?
            }
            (4, Bytes(text)) => asked.tenant = name(text)?,
            (5, Number(revision)) => asked.at_least_revision = revision,
            (6, Number(flag)) => asked.system = flag != 0,
            (15, Bytes(inner)) if asked.context.is_none() => asked.context = Some(context(inner, last_context)?),
            _ => return None,
        }
    }
    (!asked.system || asked.user.is_empty()).then_some(())
}

/// A `BatchCheckRequest` of at most `limit` checks.
pub fn batch(mut message: &[u8], limit: usize) -> Option<Vec<BorrowedCheck<'_>>> {
    let mut checks = Vec::with_capacity(limit.min(message.len() / USUAL_BYTES));
    let mut last_context = None;
    while !message.is_empty() {
        let (1, Bytes(inner)) = field(&mut message).filter(|_| checks.len() < limit)? else {
            return None;
        };
        checks.push(BorrowedCheck::default());
        read(inner, checks.last_mut()?, &mut last_context)?;
    }
    Some(checks)
}

/// How often any message has the field with this number, as far as it can be read.
pub fn count(mut message: &[u8], wanted: u32) -> usize {
    let mut count = 0;
    while let Ok((number, kind)) = decode_key(&mut message)
        && skip_field(kind, number, &mut message, DecodeContext::default()).is_ok()
    {
        count += usize::from(number == wanted);
    }
    count
}

/// A `Context`. One that repeats that of the check before it is not read again.
fn context<'a>(message: &'a [u8], last: &mut LastContext<'a>) -> Option<Arc<Context>> {
    if message.len() > CONTEXT_BYTES {
        return None;
    }
    if last.as_ref().is_none_or(|(bytes, _)| *bytes != message) {
        *last = Some((message, Arc::new(v1::Context::decode(message).ok()?.try_into().ok()?)));
    }
    last.as_ref().map(|(_, context)| context.clone())
}

#[inline]
fn resource<'a>(mut message: &'a [u8], named: &mut BorrowedResource<'a>) -> Option<()> {
    while !message.is_empty() {
        match field(&mut message)? {
            (1, Bytes(text)) => named.r#type = name(text)?,
            (2, Bytes(text)) => named.id = name(text)?,
            (3, Bytes(inner)) if named.facts.is_none() => facts(inner, named.facts.insert(BorrowedFacts::default()))?,
            _ => return None,
        }
    }
    Some(())
}

#[inline]
fn facts<'a>(mut message: &'a [u8], given: &mut BorrowedFacts<'a>) -> Option<()> {
    let mut has_attributes = false;
    while !message.is_empty() {
        match field(&mut message)? {
            (1, Bytes(text)) => given.units.push(name(text)?),
            (2, Bytes(text)) => given.owners.push(name(text)?),
            (3, Number(flag)) => given.public = flag != 0,
            (4, Bytes(inner)) if given.parent.is_none() => given.parent = Some(reference(inner)?),
            (5, Bytes(inner)) if !has_attributes => {
                given.attributes = convert::attributes(&prost_types::Struct::decode(inner).ok()?);
                facts_within_limit(&[], &[], &given.attributes).ok()?;
                has_attributes = true;
            }
            _ => return None,
        }
    }
    let is_short = |length| length <= FACT_ITEMS;
    (is_short(given.units.len()) && is_short(given.owners.len())).then_some(())
}

fn reference(mut message: &[u8]) -> Option<(&str, &str)> {
    let (mut r#type, mut id) = ("", "");
    while !message.is_empty() {
        match field(&mut message)? {
            (1, Bytes(text)) => r#type = name(text)?,
            (2, Bytes(text)) => id = name(text)?,
            _ => return None,
        }
    }
    Some((r#type, id))
}

/// Takes the next field, with its number. Keys of two bytes give numbers that match nothing above.
#[inline(always)]
fn field<'a>(message: &mut &'a [u8]) -> Option<(u8, WireValue<'a>)> {
    let key = *message.split_off_first()?;
    let number = match message.split_first()? {
        (&short @ ..0x80, rest) => {
            *message = rest;
            u64::from(short)
        }
        _ => decode_varint(message).ok()?,
    };
    let value = match key & 7 {
        0 => Number(number),
        2 => Bytes(message.split_off(..usize::try_from(number).ok()?)?),
        _ => return None,
    };
    Some((key >> 3, value))
}

#[inline]
fn name(text: &[u8]) -> Option<&str> {
    str::from_utf8(text).ok().filter(|it| it.len() <= NAME_BYTES)
}

#[cfg(any(test, feature = "unstable"))]
fn check(message: &[u8]) -> Option<BorrowedCheck<'_>> {
    let mut asked = BorrowedCheck::default();
    read_check(message, &mut asked).map(|()| asked)
}

/// Whether these bytes, taken as a check and as a batch, are either declined or read just as prost reads them.
#[cfg(any(test, feature = "unstable"))]
pub fn agrees_with_prost(message: &[u8]) -> bool {
    let agree = |ours: &[BorrowedCheck<'_>], decoded: Result<Vec<v1::CheckRequest>, prost::DecodeError>| {
        match decoded {
            Ok(decoded) => {
                let theirs: Result<Vec<_>, _> = decoded.iter().map(BorrowedCheck::of).collect();
                theirs.is_ok_and(|theirs| format!("{ours:?}") == format!("{theirs:?}"))
            }
            // Here prost's limit of 100 levels counts from the attributes or the context, and not from the request.
            Err(error) => error.to_string().contains("recursion limit"),
        }
    };
    check(message).is_none_or(|ours| agree(&[ours], v1::CheckRequest::decode(message).map(|check| vec![check])))
        && batch(message, 1000)
            .is_none_or(|ours| agree(&ours, v1::BatchCheckRequest::decode(message).map(|batch| batch.checks)))
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn text(rng: &mut Rng) -> String {
        let long = "x".repeat(200);
        rng.choice(["", "joe", "lâw", "orders.item.get", &long]).unwrap().into()
    }

    fn texts(rng: &mut Rng) -> Vec<String> {
        (0..rng.usize(..5)).map(|_| text(rng)).collect()
    }

    fn request(rng: &mut Rng) -> v1::CheckRequest {
        let attribute = |rng: &mut Rng| (text(rng), if rng.bool() { text(rng).into() } else { rng.f64().into() });
        let facts = v1::Facts {
            units: texts(rng),
            owners: texts(rng),
            public: rng.bool(),
            parent: rng.bool().then(|| v1::RecordRef { r#type: text(rng), id: text(rng) }),
            attributes: rng.bool().then(|| prost_types::Struct { fields: [attribute(rng), attribute(rng)].into() }),
        };
        let resource = v1::Resource { r#type: text(rng), id: text(rng), facts: rng.bool().then_some(facts) };
        let office = v1::Context { ip: "192.0.2.7".into(), ..Default::default() };
        let other = v1::Context {
            groups: texts(rng),
            ip: rng.choice(["", "2001:db8::7"]).unwrap().into(),
            attributes: rng.bool().then(|| prost_types::Struct { fields: [attribute(rng)].into() }),
            groups_incomplete: rng.bool(),
            attributes_incomplete: rng.bool(),
        };
        let user = text(rng);
        v1::CheckRequest {
            system: user.is_empty() && rng.bool(),
            user,
            permission: text(rng),
            resource: rng.bool().then_some(resource),
            tenant: text(rng),
            at_least_revision: rng.u64(..) >> rng.u8(..64),
            at: None,
            context: rng.choice([None, Some(office), Some(other)]).unwrap(),
        }
    }

    #[test]
    fn ordinary_requests_are_read_as_prost_reads_them() {
        let rng = &mut Rng::with_seed(1);
        let checks: Vec<_> = (0..500).map(|_| request(rng)).collect();
        let message = v1::BatchCheckRequest { checks: checks.clone() }.encode_to_vec();
        let expected: Vec<_> = checks.iter().map(|it| BorrowedCheck::of(it).unwrap()).collect();
        assert_eq!(batch(&message, 500), Some(expected));
        assert_eq!(batch(&message, 499), None);
    }

    #[test]
    fn deeply_nested_attributes_are_incomparable_and_at_last_declined() {
        let nested = |lists: usize| {
            let value = (0..lists).fold(prost_types::Value::from(true), |value, _| vec![value].into());
            let attributes = Some(prost_types::Struct { fields: [("deep".into(), value)].into() });
            let facts = Some(v1::Facts { attributes, ..Default::default() });
            let resource = Some(v1::Resource { facts, ..Default::default() });
            v1::CheckRequest { resource, ..Default::default() }.encode_to_vec()
        };
        assert!((40..60).all(|lists| agrees_with_prost(&nested(lists))));
        let (shallow, deepest, too_deep) = (nested(2), nested(49), nested(50));
        assert_eq!(check(&deepest), check(&shallow));
        assert_eq!(check(&too_deep), None);
    }

    #[test]
    fn damaged_requests_are_declined_or_read_as_prost_reads_them() {
        let rng = &mut Rng::with_seed(2);
        let (mut read, mut declined) = (0, 0);
        for _ in 0..20_000 {
            let mut message = request(rng).encode_to_vec();
            let place = rng.usize(..=message.len());
            match rng.u8(..4) {
                0 => message.truncate(place),
                1 => message.insert(place, rng.u8(..)),
                2 => message.extend(request(rng).encode_to_vec()),
                _ => message.get_mut(place).into_iter().for_each(|byte| *byte ^= 1 << rng.u8(..8)),
            }
            *if check(&message).is_some() { &mut read } else { &mut declined } += 1;
            assert!(agrees_with_prost(&message), "{message:?}");
        }
        assert!(read > 1000 && declined > 1000, "{read} read, {declined} declined");
    }
}
