//! Seeded properties over random policies. A failure names its seed.

use std::collections::{BTreeMap, BTreeSet};

use crate::decide::explain::explain;
use crate::decide::search::{self, PageRequest};
use crate::decide::{Question, Reason, Resource, check};
use crate::model::{Change, Entry, GroupMembership, Item, Origin, Record, RecordRef, User};
use crate::snapshot::Snapshot;
use crate::testing::oracle::Oracle;
use crate::testing::*;

fn random_case<'a>(random: &mut Generator, entries: &'a [Entry]) -> (Oracle<'a>, String) {
    let facts_given = random.chance(60);
    let mut record = random.chance(85).then(|| random.record());
    if let Some(record) = record.as_mut().filter(|_| random.chance(8)) {
        record.parent = Some(RecordRef { r#type: random.pick(&TYPES), id: random.pick(&RECORD_IDS) });
    }
    let now = times()[random.rng.usize(..3)];
    let (user, system, loan) = (random.caller(), random.chance(5), random.loan());
    (Oracle { entries, user, system, now, record, facts_given, loan, context: random.context() }, random.asked())
}

fn question<'a>(case: &'a Oracle<'_>, permission: &'a str) -> Question<'a> {
    let resource = |record: &'a Record| Resource {
        r#type: &record.r#type,
        id: &record.id,
        facts: case.facts_given.then(|| record.facts()),
    };
    Question {
        system: case.system,
        at: Some(case.now),
        loan: &case.loan,
        context: Some(&case.context),
        resource: case.record.as_ref().map(resource),
        ..Question::new(&case.user, permission)
    }
}

#[test]
fn check_and_explain_agree_with_the_oracle_and_check_allocates_nothing() {
    let mut seen = BTreeMap::<Reason, u32>::new();
    for seed in 0..500 {
        let mut random = Generator::new(seed);
        (random.rules, random.time, random.organised) = (seed % 4 != 0, seed % 3 != 0, seed % 5 != 0);
        let entries = random.policy();
        let snapshot = compile(&entries);
        assert_eq!(snapshot.problems().next(), None, "seed {seed}");
        for _ in 0..120 {
            let (case, permission) = random_case(&mut random, &entries);
            let (question, expected) = (question(&case, &permission), case.clone().decide(&permission));
            let mut reason = Reason::Stale;
            let allocations = allocation_counter::measure(|| reason = check(&snapshot, &question).reason());
            assert_eq!((reason, allocations.count_total), (expected, 0), "seed {seed}: {question:?}");
            *seen.entry(reason).or_default() += 1;

            let explanation = explain(&snapshot, &question);
            assert_eq!(explanation.decision.reason(), expected);
            assert_ne!(explanation.summary, expected.meaning(), "seed {seed}: no story for {question:?}");
            assert_eq!(explanation.remedy.is_none(), expected == Reason::Allowed, "seed {seed}: {explanation:?}");
            let path_is_open = explanation.path.len() > 1 && explanation.path.iter().all(|step| step.passed);
            assert_eq!(
                path_is_open,
                matches!(expected, Reason::Allowed | Reason::NotAMember),
                "seed {seed}: {explanation:?}"
            );
        }
    }
    assert!(seen.len() == 16 && seen.values().all(|count| *count >= 20), "the generator is too narrow: {seen:?}");
    assert!(seen[&Reason::Allowed] > 6000, "{seen:?}");
}

#[test]
fn a_patched_snapshot_is_like_one_rebuilt_from_scratch() {
    let sorted = |items: &mut dyn Iterator<Item = Item>| {
        let mut all: Vec<_> = items.map(|item| (item.tenant, item.entry.key(), item.entry)).collect();
        all.sort_by(|a, b| (&a.0, &a.1).cmp(&(&b.0, &b.1)));
        all
    };
    for seed in 0..60 {
        let mut random = Generator::new(seed);
        let mut files = random.policy();
        files.retain(|entry| matches!(entry, Entry::Rule(_) | Entry::Preset(_)) || random.chance(50));
        // The oracle does not know where an entry is from, which decides a name that is both id and username.
        let is_plainly_named =
            |entry: &Entry| !matches!(entry, Entry::User(it) if it.username.as_deref() == Some(USERS[4]));
        files.retain(is_plainly_named);
        let mut stored = BTreeMap::new();
        let mut patched = compile(&files);
        for revision in 1..=12 {
            let mut changes = Vec::new();
            for _ in 0..random.rng.usize(1..15) {
                let (mut tenant, entry) = (random.pick(&["default", "default", "default", "other"]), random.entry());
                let mut key = entry.key();
                if random.chance(65) && is_plainly_named(&entry) {
                    stored.insert((tenant.clone(), key), entry.clone());
                    changes.push(Change::Put { tenant, entry });
                } else {
                    if let Some(there) = stored.keys().nth(random.rng.usize(..=stored.len())) {
                        (tenant, key) = there.clone();
                    }
                    stored.remove(&(tenant.clone(), key.clone()));
                    changes.push(Change::Delete { tenant, key });
                }
            }
            let (before, listed_before) = (patched.clone(), sorted(&mut patched.stored_items()));
            patched = patched.patched(&changes, revision);
            assert_eq!(sorted(&mut before.stored_items()), listed_before, "seed {seed}: a published snapshot changed");

            let items = || {
                stored.iter().map(|((tenant, _), entry)| Item {
                    tenant: tenant.as_str().into(),
                    entry: entry.clone(),
                    origin: Origin::Store,
                })
            };
            let rebuilt = Snapshot::compile(items().chain(file_items(files.clone())), revision);
            let (refiled, restored) =
                (patched.with_files(file_items(files.clone())), patched.with_stored(items(), revision));
            let in_files: BTreeSet<_> = files.iter().map(Entry::key).collect();
            let own = stored.iter().filter(|((tenant, _), _)| tenant == "default");
            let (clashing, in_force): (Vec<_>, Vec<_>) =
                own.map(|(_, entry)| entry.clone()).partition(|it| in_files.contains(&it.key()));
            let deactivated = clashing.iter().filter(|it| matches!(it, Entry::User(user) if !user.active));
            let is_free = |name: &&String| {
                !files
                    .iter()
                    .chain(&in_force)
                    .any(|it| matches!(it, Entry::User(it) if it.username.as_ref() == Some(name)))
            };
            let deactivated = deactivated.flat_map(|entry| {
                let Entry::User(user) = entry else { panic!("{entry:?} is no user") };
                user.username.iter().filter(is_free).chain([&user.id])
            });
            let deactivated = Vec::from_iter(
                deactivated.map(|id| Entry::User(Box::new(User { active: false, ..User::with_id(id) }))),
            );
            let entries = [files.clone(), in_force, deactivated].concat();
            let cases: Vec<_> = (0..25).map(|_| random_case(&mut random, &entries)).collect();
            let expected: Vec<_> = cases.iter().map(|(case, permission)| case.clone().decide(permission)).collect();
            for snapshot in [&patched, &rebuilt, &refiled, &restored] {
                assert_eq!(snapshot.revision(), revision);
                assert_eq!(sorted(&mut snapshot.stored_items()), sorted(&mut items()), "seed {seed}");
                assert_eq!(Vec::from_iter(snapshot.tenant("").unwrap().clashes().cloned()), clashing, "seed {seed}");
                assert_eq!(snapshot.tenant("other").is_some(), stored.keys().any(|(tenant, _)| tenant == "other"));
                for ((case, permission), expected) in cases.iter().zip(&expected) {
                    let question = question(case, permission);
                    assert_eq!(check(snapshot, &question).reason(), *expected, "seed {seed}: {question:?}");
                    let elsewhere = question.in_tenant("other");
                    assert_eq!(check(snapshot, &elsewhere), check(&rebuilt, &elsewhere), "seed {seed}");
                }
            }
        }
    }
}

/// Every page of a search, two names at a time.
fn every_page(search: impl Fn(PageRequest<'_>) -> Result<search::NamePage, Reason>) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    while let Ok(page) = search(PageRequest { after: names.last().map_or("", String::as_str), limit: 2 }) {
        assert!(page.names.len() == 2 || !page.more);
        names.extend(page.names);
        if !page.more {
            assert_eq!(names.len(), page.total);
            break;
        }
    }
    names
}

#[test]
fn searches_find_exactly_what_the_oracle_allows() {
    let allowed = |names: &[&str], allows: &dyn Fn(&str) -> Reason| {
        let names: BTreeSet<String> =
            names.iter().filter(|name| allows(name) == Reason::Allowed).map(|name| name.to_string()).collect();
        Vec::from_iter(names)
    };
    for seed in 0..200 {
        let mut random = Generator::new(seed);
        let mut entries = random.policy();
        // Two users are known only where a record or a rule names them.
        entries.retain(|entry| entry.user().is_none_or(|user| user != USERS[0] && user != USERS[3]));
        entries.retain(|entry| !matches!(entry, Entry::User(user) if user.username.is_some()));
        let snapshot = compile(&entries);
        for _ in 0..8 {
            let (mut case, permission) = random_case(&mut random, &entries);
            case.system = false;
            let asked = question(&case, &permission);
            let as_user = |user: &str| Oracle { user: user.into(), ..case.clone() }.decide(&permission);

            if let Ok(found) = search::users(&snapshot, &asked, PageRequest::ALL) {
                assert_eq!(found.anonymous, as_user("") == Reason::Allowed, "seed {seed}");
                assert_eq!(found.any_signed_in, as_user("stranger") == Reason::Allowed, "seed {seed}");
                let as_member = |group: &str| {
                    let entries = [
                        &entries[..],
                        &[Entry::GroupMembership(Box::new(GroupMembership {
                            user: "newcomer".into(),
                            group: group.into(),
                            expires: None,
                        }))],
                    ]
                    .concat();
                    Oracle { entries: &entries, user: "newcomer".into(), ..case.clone() }.decide(&permission)
                };
                let mut groups = allowed(&GROUPS, &as_member);
                groups.retain(|id| entries.iter().any(|entry| matches!(entry, Entry::Group(it) if it.id == *id)));
                assert_eq!(found.groups, groups, "seed {seed}");
                for context in (0..3).map(|_| random.context()).filter(|_| !found.depends_on_context) {
                    for user in
                        USERS.into_iter().chain(["", "stranger"]).filter(|user| as_user(user) != Reason::Allowed)
                    {
                        let elsewhere = Oracle { user: user.into(), context: context.clone(), ..case.clone() };
                        assert_ne!(elsewhere.decide(&permission), Reason::Allowed, "seed {seed}: {user} {context:?}");
                    }
                }
                let mut expected = allowed(&[&USERS[..], &["1", "2", "x", UNITS[0], UNITS[5]]].concat(), &as_user);
                expected.retain(|user| !found.any_signed_in || entries.iter().any(|entry| entry.user() == Some(user)));
                assert_eq!(
                    every_page(|page| search::users(&snapshot, &asked, page).map(|it| it.users)),
                    expected,
                    "seed {seed}"
                );
            } else {
                assert_eq!(allowed(&USERS, &as_user), [""; 0], "seed {seed}");
            }

            let on_record = |id: &str| {
                let record = Some(Record { r#type: "doc".into(), id: id.into(), ..Record::default() });
                Oracle { record, facts_given: false, ..case.clone() }.decide(&permission)
            };
            assert_eq!(
                every_page(|page| search::records(&snapshot, &asked, "doc", page)),
                allowed(&RECORD_IDS, &on_record),
                "seed {seed}"
            );

            let every_permission = [&PERMISSIONS[..], &ACTIONS].concat();
            let names = if case.record.as_ref().is_some_and(|it| it.r#type != "doc") {
                &PERMISSIONS
            } else {
                &every_permission[..]
            };
            // A built-in preset defines many more actions than the oracle knows.
            let is_known = |name: &String| !name.starts_with("doc.") || ACTIONS.contains(&name.as_str());
            let mut found = every_page(|page| search::actions(&snapshot, &asked, "", page));
            found.retain(is_known);
            assert_eq!(found, allowed(names, &|name| case.clone().decide(name)), "seed {seed}");

            let held: Vec<String> = search::permissions(&snapshot, &asked)
                .unwrap()
                .into_iter()
                .map(|it| it.name)
                .filter(is_known)
                .collect();
            assert_eq!(
                held,
                allowed(&every_permission, &|name| Oracle { record: None, ..case.clone() }.decide(name)),
                "seed {seed}"
            );
        }
    }
}
