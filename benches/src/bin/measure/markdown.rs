//! Prints tables.

/// Starts a table. The first `labels` columns hold words, and the rest numbers.
pub fn header(labels: usize, titles: impl IntoIterator<Item: Into<String>>) {
    let titles: Vec<String> = titles.into_iter().map(Into::into).collect();
    let rules = (0..titles.len()).map(|column| if column < labels { "---" } else { "---:" });
    println!();
    row(titles);
    row(rules);
}

pub fn row(cells: impl IntoIterator<Item: Into<String>>) {
    println!("| {} |", cells.into_iter().map(Into::into).collect::<Vec<String>>().join(" | "));
}

/// About three significant digits, or a dash for NaN.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        f64::INFINITY => "∞".to_owned(),
        ..0.001 => "<0.001".to_owned(),
        ..0.1 => format!("{value:.3}"),
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        99.95.. => {
            let mut digits = format!("{value:.0}");
            let sign = usize::from(value < 0.0);
            for at in (sign + 1..digits.len().saturating_sub(2)).rev().step_by(3) {
                digits.insert(at, ',');
            }
            digits
        }
        _ => "–".to_owned(),
    }
}

#[test]
fn numbers_keep_three_digits() {
    let values =
        [0.0, 0.0004, 0.0234, 0.5, 9.999, 99.99, 999.0, 1000.0, 123456.0, -1234567.0, f64::NAN];
    let expected = "0 <0.001 0.023 0.50 10.0 100 999 1,000 123,456 -1,234,567 –";
    assert_eq!(values.map(number).join(" "), expected);
}
