//! Memory against speed, as SVG.

use std::fmt::Write;

use super::layout::Layout;

pub struct Point {
    pub workload: &'static str,
    pub layout: Layout,
    pub bytes: f64,
    pub micros: f64,
}

const LEFT: f64 = 60.0;
const BOTTOM: f64 = 380.0;
const SERIES: [(Layout, &str); 4] = [
    (Layout::Strings, "#888888"),
    (Layout::BuiltIn, "#d55e00"),
    (Layout::Buckets, "#cc79a7"),
    (Layout::Ours, "#0072b2"),
];

fn x_of(bytes: f64) -> f64 {
    LEFT + 110.0 * (bytes.clamp(2.0, 160.0) / 2.0).log2()
}

fn y_of(micros: f64) -> f64 {
    BOTTOM - 58.0 * (micros.clamp(0.25, 16.0) / 0.25).log2()
}

pub fn draw(points: &[Point]) -> Result<String, std::fmt::Error> {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 780 430' font-family='sans-serif' font-size='12'>\n\
         <rect width='780' height='430' fill='white'/>\n\
         <text x='400' y='420' text-anchor='middle'>bytes per entry</text>\n\
         <text transform='translate(16 205) rotate(-90)' text-anchor='middle'>server CPU per command, µs (mean of a write and a read)</text>\n",
    );
    for bytes in [2.0, 5.0, 10.0, 20.0, 50.0, 100.0] {
        let x = x_of(bytes);
        writeln!(
            svg,
            "<path d='M{x:.0} 30V{BOTTOM}' stroke='#ddd'/><text x='{x:.0}' y='398' text-anchor='middle'>{bytes}</text>"
        )?;
    }
    for micros in [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0] {
        let y = y_of(micros);
        writeln!(
            svg,
            "<path d='M{LEFT} {y:.0}H760' stroke='#ddd'/><text x='52' y='{:.0}' text-anchor='end'>{micros}</text>",
            y + 4.0
        )?;
    }
    for ((layout, colour), x) in SERIES.into_iter().zip((200..).step_by(110)) {
        writeln!(
            svg,
            "<circle cx='{x}' cy='14' r='5' fill='{colour}'/><text x='{}' y='18'>{}</text>",
            x + 9,
            layout.label()
        )?;
    }
    for (layout, colour) in SERIES {
        for point in points.iter().filter(|point| point.layout == layout) {
            let (x, y) = (x_of(point.bytes), y_of(point.micros));
            writeln!(
                svg,
                "<circle cx='{x:.1}' cy='{y:.1}' r='5' fill='{colour}'><title>{}</title></circle>",
                point.workload
            )?;
            // The other two crowd together.
            if matches!(layout, Layout::Buckets | Layout::Ours) {
                writeln!(
                    svg,
                    "<text x='{x:.0}' y='{:.0}' text-anchor='middle' fill='{colour}'>{}</text>",
                    y - 9.0,
                    point.workload
                )?;
            }
        }
    }
    Ok(svg + "</svg>\n")
}
