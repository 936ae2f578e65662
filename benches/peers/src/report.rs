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
    started: [f64; 2],
}

/// A path within the repository.
pub fn repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The machine's CPU time so far: what its host took away, and all of it.
fn stolen_and_all() -> [f64; 2] {
    let stat = std::fs::read_to_string("/proc/stat").unwrap_or_default();
    let ticks = Vec::from_iter(stat.split_whitespace().skip(1).take(8).map(|it| it.parse().unwrap_or(f64::NAN)));
    [ticks.last().copied().unwrap_or(f64::NAN), ticks.iter().sum()]
}

impl Report {
    /// Make it before measuring: it notes how noisy the machine is from then on.
    pub fn new(name: &'static str) -> Self {
        Self {
            name,
            table: "| Measure | Result | Target | Met | Behind it |\n|---|---|---|---|---|\n".into(),
            started: stolen_and_all(),
        }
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

    pub fn write(mut self) -> Result<()> {
        let [stolen, all] = stolen_and_all();
        let noise = format!("\nSteal time: {:.1}%.\n", 100.0 * (stolen - self.started[0]) / (all - self.started[1]));
        print!("{noise}");
        self.table.push_str(&noise);
        let (path, name) = (repo("docs/performance.md"), self.name);
        let page = std::fs::read_to_string(&path)?;
        let (before, rest) = page.split_once(&format!("<!-- {name} -->\n")).context("no opening mark")?;
        let (_, after) = rest.split_once(&format!("<!-- /{name} -->")).context("no closing mark")?;
        Ok(std::fs::write(path, format!("{before}<!-- {name} -->\n{}<!-- /{name} -->{after}", self.table))?)
    }
}
