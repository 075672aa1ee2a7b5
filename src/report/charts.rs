//! Inline SVG. Horizontal positions are percentages, so a chart fits any width while its text
//! keeps its size.

use maud::{Markup, html};

use crate::support::text;

const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// With commas between the thousands.
pub fn count(number: i64) -> String {
    indicatif::HumanCount(number.unsigned_abs()).to_string()
}

pub fn columns(bars: &[(String, i64)], description: &str) -> Markup {
    const TOP: f64 = 18.0;
    const HEIGHT: f64 = 160.0;
    let most = bars.iter().map(|(_, value)| *value).max().unwrap_or(0).max(1);
    // An even top that is a round number, so that the middle line is one too.
    let step = 10_i64.pow(most.ilog10()).max(2);
    let ceiling = (most + step - 1) / step * step;
    let y = |value: i64| TOP + HEIGHT * (1.0 - value as f64 / ceiling as f64);
    let width = 1.0 / bars.len().max(8) as f64;
    html! {
        div.axis {
            svg width="100%" height="204" role="img" aria-label=(description) {
                @for value in [0, ceiling / 2, ceiling] {
                    line.grid x1="0" x2="100%" y1=(y(value)) y2=(y(value)) {}
                    text x="-6" y=(y(value) + 4.0) text-anchor="end" { (count(value)) }
                }
                @for (index, (label, value)) in bars.iter().enumerate() {
                    rect.bar x=(percent((index as f64 + 0.1) * width)) width=(percent(width * 0.8))
                        y={ (format!("{:.1}", y(*value))) } height={ (format!("{:.1}", y(0) - y(*value))) } {
                        title { (label) ": " (count(*value)) }
                    }
                    @if index % bars.len().max(8).div_ceil(4) == 0 {
                        text x=(percent((index as f64 + 0.1) * width)) y="196" { (label) }
                    }
                }
            }
        }
    }
}

pub fn heatmap(hours: &[[i64; 24]; 7]) -> Markup {
    let most = hours.iter().flatten().copied().max().unwrap_or(0).max(1);
    let x = |hour: usize| percent(hour as f64 / 24.0);
    html! {
        div.axis {
            svg width="100%" height="176" role="img" aria-label="Meetings by weekday and hour" {
                @for (day, row) in hours.iter().enumerate() {
                    text x="-6" y=(day * 22 + 14) text-anchor="end" { (WEEKDAYS[day]) }
                    @for (hour, meetings) in row.iter().enumerate() {
                        @let strength = if *meetings == 0 { 0.05 } else { 0.18 + 0.82 * *meetings as f64 / most as f64 };
                        rect.bar x=(x(hour)) y=(day * 22) width="3.8%" height="20" rx="2" opacity=(format!("{strength:.2}")) {
                            title { (WEEKDAYS[day]) " " (format!("{hour:02}:00")) ": " (count(*meetings)) }
                        }
                    }
                }
                @for hour in (0..24).step_by(4) {
                    text x=(x(hour)) y="170" { (format!("{hour:02}:00")) }
                }
            }
        }
        p.note { "The darkest cell is " (text::count(count(most), "meeting")) "." }
    }
}

/// A thin bar under a ranking's row.
pub fn share(value: i64, most: i64) -> Markup {
    html! {
        svg.share width="100%" height="5" aria-hidden="true" {
            rect.bar width=(percent(value as f64 / most.max(1) as f64)) height="5" rx="2" {}
        }
    }
}
