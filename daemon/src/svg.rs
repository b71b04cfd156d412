//! Line plots as SVG: titled panels, one above another.

/// One set of axes.
pub(crate) struct Panel {
    pub(crate) title: String,
    pub(crate) x_label: String,
    pub(crate) y_label: String,
    /// Whether the y axis takes in zero, however far the values are from it.
    pub(crate) from_zero: bool,
    pub(crate) series: Vec<Series>,
}

/// One line. A point that is not finite leaves a gap in it.
pub(crate) struct Series {
    pub(crate) label: String,
    pub(crate) points: Vec<(f64, f64)>,
}

const WIDTH: f64 = 800.0;
const TITLE_HEIGHT: f64 = 36.0;
const PANEL_HEIGHT: f64 = 280.0;
/// The edges of the plotting area within a panel.
const LEFT: f64 = 80.0;
const RIGHT: f64 = 620.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = 228.0;
/// Okabe and Ito's colours, which stay apart with colour blindness. Dashes tell lines that coincide.
const STYLES: [(&str, &str); 7] = [
    ("#0072b2", "none"),
    ("#e69f00", "9 5"),
    ("#009e73", "2 4"),
    ("#cc79a7", "12 4 2 4"),
    ("#d55e00", "none"),
    ("#000000", "4 4"),
    ("#56b4e9", "none"),
];
/// A line with more points than this gets no markers.
const MAX_MARKERS: usize = 40;

/// A whole SVG document.
pub(crate) fn plot(title: &str, panels: &[Panel]) -> String {
    let (height, title) = (TITLE_HEIGHT + PANEL_HEIGHT * panels.len() as f64, escape(title));
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' viewBox='0 0 {WIDTH} {height}' \
         font-family='sans-serif' font-size='12' role='img'>\n<title>{title}</title>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='{LEFT}' y='26' font-size='17' font-weight='bold'>{title}</text>\n"
    );
    for (index, panel) in panels.iter().enumerate() {
        let top = TITLE_HEIGHT + PANEL_HEIGHT * index as f64;
        svg += &format!("<g transform='translate(0 {top})'>\n{}</g>\n", panel.draw());
    }
    svg + "</svg>\n"
}

impl Panel {
    fn draw(&self) -> String {
        let points = || self.series.iter().flat_map(|series| &series.points).filter(|point| is_finite(point));
        let x = Axis::new(points().map(|point| point.0), LEFT, RIGHT);
        let y = Axis::new(points().map(|point| point.1).chain(self.from_zero.then_some(0.0)), BOTTOM, TOP);
        let (centre, middle) = ((LEFT + RIGHT) / 2.0, (TOP + BOTTOM) / 2.0);
        let mut svg = format!(
            "<text x='{LEFT}' y='22' font-size='14' font-weight='bold'>{}</text>\n\
             <text x='{centre}' y='{}' text-anchor='middle'>{}</text>\n\
             <text transform='translate(20 {middle}) rotate(-90)' text-anchor='middle'>{}</text>\n",
            escape(&self.title),
            BOTTOM + 36.0,
            escape(&self.x_label),
            escape(&self.y_label),
        );
        for (at, label) in x.ticks() {
            svg += &format!("<path d='M{at:.1} {TOP}V{BOTTOM}' stroke='#e4e4e4'/>\n");
            svg += &format!("<text x='{at:.1}' y='{}' text-anchor='middle'>{label}</text>\n", BOTTOM + 17.0);
        }
        for (at, label) in y.ticks() {
            svg += &format!("<path d='M{LEFT} {at:.1}H{RIGHT}' stroke='#e4e4e4'/>\n");
            svg +=
                &format!("<text x='{}' y='{:.1}' text-anchor='end'>{label}</text>\n", LEFT - 7.0, at + 4.0);
        }
        svg += &format!("<path d='M{LEFT} {TOP}V{BOTTOM}H{RIGHT}' fill='none' stroke='#555'/>\n");
        svg.extend(self.series.iter().enumerate().map(|(index, series)| series.draw(index, &x, &y)));
        svg
    }
}

impl Series {
    /// The line, its markers, and its entry in the legend.
    fn draw(&self, index: usize, x: &Axis, y: &Axis) -> String {
        let ((colour, dashes), legend_y) = (STYLES[index % STYLES.len()], TOP + 8.0 + 20.0 * index as f64);
        let (mut path, mut markers) = (format!("M{} {legend_y}h32", RIGHT + 16.0), String::new());
        for run in self.points.split(|point| !is_finite(point)) {
            for (step, point) in run.iter().enumerate() {
                let (x, y) = (x.place(point.0), y.place(point.1));
                path += &format!("{}{x:.1} {y:.1}", if step == 0 { 'M' } else { 'L' });
                if self.points.len() <= MAX_MARKERS || run.len() == 1 {
                    markers += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='2.5' fill='{colour}'/>");
                }
            }
        }
        format!(
            "<path d='{path}' fill='none' stroke='{colour}' stroke-width='2' stroke-dasharray='{dashes}'/>{markers}\n\
             <text x='{}' y='{}'>{}</text>\n",
            RIGHT + 54.0,
            legend_y + 4.0,
            escape(&self.label),
        )
    }
}

/// Round ticks, from `first` to `last` times `step`, laid out between two coordinates.
struct Axis {
    step: f64,
    first: f64,
    last: f64,
    start: f64,
    end: f64,
}

impl Axis {
    fn new(values: impl Iterator<Item = f64>, start: f64, end: f64) -> Self {
        let (low, high) = values
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let span = if high - low > 1e-9 * high.abs() { high - low } else { high.abs().max(1.0) };
        let unit = 10f64.powf((span / 6.0).log10().floor());
        let step =
            unit * [1.0, 2.0, 5.0].into_iter().find(|factor| span / (factor * unit) <= 7.0).unwrap_or(10.0);
        let first = (low / step + 1e-9).floor();
        Self { step, first, last: (high / step - 1e-9).ceil().max(first + 1.0), start, end }
    }

    fn place(&self, value: f64) -> f64 {
        self.start + (self.end - self.start) * (value / self.step - self.first) / (self.last - self.first)
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10() - 1e-9).ceil().max(0.0) as usize;
        let values =
            (0..=(self.last - self.first) as u8).map(|tick| (self.first + f64::from(tick)) * self.step + 0.0);
        values.map(move |value| (self.place(value), format!("{value:.decimals$}")))
    }
}

fn is_finite(point: &(f64, f64)) -> bool {
    point.0.is_finite() && point.1.is_finite()
}

/// Text that stays text. Characters that XML forbids become spaces.
fn escape(text: &str) -> String {
    let allowed = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    allowed.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_line(label: &str, points: Vec<(f64, f64)>) -> String {
        let series = vec![Series { label: label.into(), points }];
        plot(
            label,
            &[Panel {
                title: label.into(),
                x_label: label.into(),
                y_label: label.into(),
                from_zero: false,
                series,
            }],
        )
    }

    #[test]
    fn text_stays_text() {
        let svg = one_line("<script>&\u{1b}", vec![(0.0, 1.0)]);
        assert_eq!(svg.matches("&lt;script&gt;&amp; <").count(), 6);
    }

    #[test]
    fn a_line_spans_the_axes_and_breaks_at_a_missing_point() {
        let svg = one_line("a", vec![(0.0, 0.0), (5.0, 50.0), (7.0, f64::NAN), (10.0, 100.0)]);
        assert!(svg.contains("M80.0 228.0L350.0 131.0M620.0 34.0"), "{svg}");
    }

    #[test]
    fn ticks_are_round_numbers() {
        let labels = |low, high| {
            Axis::new([low, high].into_iter(), 0.0, 1.0).ticks().map(|tick| tick.1).collect::<Vec<_>>()
        };
        assert_eq!(labels(-3.0, 17.0), ["-5", "0", "5", "10", "15", "20"]);
        assert_eq!(labels(99.96, 100.0), ["99.96", "99.97", "99.98", "99.99", "100.00"]);
    }

    #[test]
    fn empty_and_flat_series_have_finite_coordinates() {
        for points in [vec![], vec![(3.0, 0.0), (3.0, 0.0)], vec![(f64::INFINITY, 1.0)]] {
            let svg = one_line("a", points);
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
        }
    }
}
