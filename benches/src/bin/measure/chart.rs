//! The README's chart: tvar's speed against the best of each family of peers, wins and losses.

use crate::driver::Medians;
use crate::table::Row;

struct Panel {
    title: &'static str,
    subtitle: &'static str,
    peers: &'static [&'static str],
}

const PANELS: [Panel; 3] = [
    Panel {
        title: "Other STMs",
        subtitle: "async-stm, fast-stm",
        peers: &["async-stm", "fast-stm"],
    },
    Panel {
        title: "tokio",
        subtitle: "Mutex, RwLock, mpsc, Semaphore",
        peers: &[
            "tokio-mutex",
            "tokio-mutex-each",
            "tokio-rwlock",
            "tokio-mpsc",
            "tokio-semaphore",
        ],
    },
    Panel {
        title: "Other locks and channels",
        subtitle: "std Mutex, dashmap, kanal and more",
        peers: &[
            "std-mutex",
            "std-mutex-each",
            "dashmap",
            "kanal",
            "async-channel",
            "async-broadcast",
        ],
    },
];

const LABELS_WIDTH: f64 = 200.0;
const PANEL_WIDTH: f64 = 220.0;
const ROWS_TOP: f64 = 108.0;
const ROW_HEIGHT: f64 = 24.0;
/// Bars are logarithmic, and stop growing at a factor of 100.
const LONGEST_BAR: f64 = 100.0;

/// The chart has its own background, so it is legible on any page. These colours replace the
/// light ones where the reader prefers dark.
const DARK: &str = "@media (prefers-color-scheme: dark) { .card { fill: #0d1117; stroke: #3d444d } \
    .stripe { fill: #181e26 } .ink { fill: #e6edf3 } .faint { fill: #9ea7b3 } \
    .win { fill: #4493f8 } .loss { fill: #f0883e } }";
const INK: &str = r##"class="ink" fill="#1f2328""##;
const FAINT: &str = r##"class="faint" fill="#59636e""##;
const STRIPE: &str = r##"class="stripe" fill="#f3f5f7""##;
const WIN: &str = r##"class="win" fill="#0969da""##;
const LOSS: &str = r##"class="loss" fill="#d1570d""##;

pub fn draw(rows: &[Row], medians: &Medians) -> String {
    let width = LABELS_WIDTH + PANEL_WIDTH * PANELS.len() as f64 + 10.0;
    let rows_height = ROW_HEIGHT * rows.len() as f64;
    let height = ROWS_TOP + rows_height + 14.0;
    let title = "tvar against the fastest peer of each kind";
    let mut svg = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13">"#
        ),
        format!("<title>{title}</title><style>{DARK}</style>"),
        format!(
            r##"<rect class="card" x="0.5" y="0.5" width="{}" height="{}" rx="6" fill="#ffffff" stroke="#d1d9e0"/>"##,
            width - 1.0,
            height - 1.0
        ),
        text(16.0, 28.0, "start", &format!(r#"{INK} font-size="16" font-weight="bold""#), title),
        text(
            16.0,
            48.0,
            "start",
            FAINT,
            "Bars to the right: tvar is faster. To the left: slower. Log scale, cut off at 100×.",
        ),
    ];
    for (i, row) in rows.iter().enumerate() {
        let top = ROWS_TOP + ROW_HEIGHT * i as f64;
        svg.extend((i % 2 == 0).then(|| rect(8.0, top, width - 16.0, ROW_HEIGHT, STRIPE)));
        svg.push(text(16.0, top + 16.5, "start", INK, row.label));
    }
    for (column, panel) in PANELS.iter().enumerate() {
        let axis = LABELS_WIDTH + PANEL_WIDTH * (column as f64 + 0.5);
        let bold = format!(r#"{INK} font-weight="bold""#);
        svg.push(text(axis, ROWS_TOP - 27.0, "middle", &bold, panel.title));
        svg.push(text(axis, ROWS_TOP - 10.0, "middle", FAINT, panel.subtitle));
        for (i, row) in rows.iter().enumerate() {
            let against =
                |peer: &&str| row.advantage(row.figure(medians, "tvar"), row.figure(medians, peer));
            // `min` passes over the NaN of a peer that has no figure.
            let advantage = panel.peers.iter().map(against).fold(f64::NAN, f64::min);
            svg.push(bar(axis, ROWS_TOP + ROW_HEIGHT * i as f64, advantage));
        }
        svg.push(rect(axis - 0.5, ROWS_TOP, 1.0, rows_height, FAINT));
    }
    svg.join("\n") + "\n</svg>\n"
}

/// The label goes on the empty side of the axis, where it always fits.
fn bar(axis: f64, top: f64, advantage: f64) -> String {
    if advantage.is_nan() {
        return text(axis - 6.0, top + 16.5, "end", FAINT, "no figure");
    }
    let factor = advantage.max(advantage.recip());
    let length = (factor.log10() / 2.0).min(1.0) * LONGEST_BAR;
    let times = match factor {
        ..9.95 => format!("{factor:.1}×"),
        ..999.5 => format!("{factor:.0}×"),
        _ => "&gt;999×".to_owned(),
    };
    let (left, paint, label_x, anchor, word) = match advantage {
        1.0.. => (axis, WIN, axis - 6.0, "end", "faster"),
        _ => (axis - length, LOSS, axis + 6.0, "start", "slower"),
    };
    let label = if factor < 1.05 { "level".to_owned() } else { format!("{times} {word}") };
    rect(left, top + 5.0, length, ROW_HEIGHT - 10.0, paint)
        + &text(label_x, top + 16.5, anchor, INK, &label)
}

fn rect(x: f64, y: f64, width: f64, height: f64, paint: &str) -> String {
    format!(r#"<rect x="{x:.1}" y="{y}" width="{width:.1}" height="{height}" {paint}/>"#)
}

fn text(x: f64, y: f64, anchor: &str, paint: &str, content: &str) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}" {paint}>{content}</text>"#)
}

#[test]
fn a_loss_points_left_and_says_so() {
    let (win, loss) = (bar(500.0, 0.0, 10.0), bar(500.0, 0.0, 0.1));
    assert!(win.contains(r#"x="500.0" y="5" width="50.0""#) && win.contains("10× faster"), "{win}");
    assert!(
        loss.contains(r#"x="450.0" y="5" width="50.0""#) && loss.contains("10× slower"),
        "{loss}"
    );
    assert!(bar(500.0, 0.0, f64::INFINITY).contains(r#"width="100.0""#));
}
