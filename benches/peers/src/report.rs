//! One part of `docs/performance.md`: a table of ratios with their targets.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// What a figure has to be.
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

/// The table between `<!-- NAME -->` and `<!-- /NAME -->`.
pub struct Report {
    name: &'static str,
    table: String,
}

/// A path within the repository.
pub fn repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

impl Report {
    pub fn new(name: &'static str) -> Self {
        Self { name, table: "| Measure | Result | Target | Met | Behind it |\n|---|---|---|---|---|\n".into() }
    }

    /// Adds a row; `unit` follows the figure and the target.
    pub fn row(&mut self, measure: &str, figure: f64, unit: &str, target: Target, behind: String) {
        let verdict = |met| if met { "yes" } else { "**no**" };
        let (target, met) = match target {
            Target::AtLeast(least) => (format!("at least {least}{unit}"), verdict(figure >= least)),
            Target::AtMost(most) => (format!("at most {most}{unit}"), verdict(figure <= most)),
            Target::None => (String::new(), ""),
        };
        let decimals = if figure < 10.0 { 2 } else { 0 };
        let row = format!("| {measure} | {figure:.decimals$}{unit} | {target} | {met} | {behind} |\n");
        print!("{row}");
        self.table.push_str(&row);
    }

    pub fn write(self) -> Result<()> {
        let (path, name) = (repo("docs/performance.md"), self.name);
        let page = std::fs::read_to_string(&path)?;
        let (before, rest) = page.split_once(&format!("<!-- {name} -->\n")).context("no opening mark")?;
        let (_, after) = rest.split_once(&format!("<!-- /{name} -->")).context("no closing mark")?;
        Ok(std::fs::write(path, format!("{before}<!-- {name} -->\n{}<!-- /{name} -->{after}", self.table))?)
    }
}
