//! Routes that nobody reaches, that everybody does, or that compete for requests.

use super::{Findings, Rule, Summary};
use crate::review::endpoint::asks;
use crate::snapshot::routes::{Access, CompiledRoute};

const READING: [&str; 3] = ["GET", "HEAD", "OPTIONS"];

pub fn check(findings: &mut Findings<'_>, summary: &mut Summary) {
    let routes = findings.tenant.routes().routes();
    summary.routes += routes.len();
    for (at, route) in routes.iter().enumerate() {
        let (name, mut add) = (&route.name, |rule, message| findings.add(rule, &route.name, &route.origin, message));
        if route.access == Access::Public {
            match route.methods.iter().all(|it| READING.contains(&it.as_str())) {
                true => add(Rule::PublicRoute, format!("`{name}` is public")),
                false => add(Rule::PublicWrite, format!("`{name}` is public, and can change something")),
            }
        }
        if route.handler.is_some() && (route.pattern.text().contains('*') || route.takes("*")) {
            add(Rule::WildcardRoute, format!("`{name}` has a wildcard"));
        }
        for earlier in routes.iter().take(at) {
            let Some((method, path)) = earlier.overlap(route) else {
                continue;
            };
            let winner = &earlier.name;
            if earlier.covers(route) {
                add(Rule::ShadowedRoute, format!("`{name}` is never reached: `{winner}` takes all its requests"));
            } else if earlier.access != route.access {
                let asks = asks(earlier);
                add(
                    Rule::OverlappingRoutes,
                    format!("`{method} {path}` matches `{name}`, and goes to `{winner}` ({asks})"),
                );
            }
        }
        permissions(findings, route);
    }
}

fn permissions(findings: &mut Findings<'_>, route: &CompiledRoute) {
    let (tenant, name) = (findings.tenant, &route.name);
    let mut add = |rule, message| findings.add(rule, name, &route.origin, message);
    // A descriptor's placeholder takes a whole segment, and gives none of it back.
    if !route.pattern.matches(&route.pattern.example("1", "/")) {
        add(Rule::UnreachableRoute, format!("no path matches `{name}`"));
    }
    for required in route.required() {
        let why = match tenant.catalog().permission(required) {
            None => "nothing defines",
            Some(permission) if permission.forbidden => "is forbidden",
            Some(_) => "",
        };
        if !why.is_empty() {
            add(Rule::UnreachableRoute, format!("`{name}` needs `{required}`, which {why}"));
        }
        if tenant.definitions().permission(required).is_some_and(|it| !it.includes.is_empty()) {
            add(Rule::CompoundRoute, format!("`{name}` needs `{required}`, which includes others"));
        }
    }
}
