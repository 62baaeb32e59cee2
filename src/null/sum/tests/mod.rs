mod enumeration;
mod routes;

use super::exact::{counting, fourier, halves, recursion, route};
use super::*;
use crate::null::{Distribution, Method, TestPlan, WholeLaw};
use crate::runtime::Stream;

const TAILS: [Tail; 4] = [Tail::Upper, Tail::Lower, Tail::Distance, Tail::Double];

fn exact(sum: &ScoreSum, tail: Tail) -> Probability {
    sum.exact(tail, Allowance::FULL, &job()).unwrap().unwrap()
}

fn job() -> Job<'static> {
    Job::with_threads(1)
}

fn pick<T: Copy>(stream: &mut Stream, options: &[T]) -> T {
    options[stream.below(options.len())]
}

#[track_caller]
fn assert_close(found: Probability, expected_ln: f64, context: &dyn std::fmt::Debug) {
    let agrees = found.ln == expected_ln || (found.ln - expected_ln).abs() <= 1e-9_f64.max(-1e-13 * expected_ln);
    assert!(agrees, "ln p is {} and not {expected_ln}: {context:?}", found.ln);
    assert!((found.value - expected_ln.exp()).abs() <= 1e-9 * found.value + 1e-300, "{found:?}: {context:?}");
}

/// P(S >= threshold) by each route that takes it on within `allowance`.
fn by_each_route(model: &model::Model, threshold: i64, allowance: f64) -> Vec<(&'static str, Probability)> {
    use route::Attempt;
    let (job, mut found) = (job(), Vec::new());
    if recursion::cost(model).unwrap() < allowance {
        let region = lattice::Region { below: None, above: Some(threshold) };
        found.extend(Memo::default().tails(model, &job).unwrap().of(region).map(|tail| ("recursion", tail)));
    }
    if let Some((groups, drawn)) = model.lone_subset() {
        let tail = counting::upper_tail(groups, drawn, threshold, allowance / 10.0, &job).unwrap();
        found.extend(tail.map(|tail| ("counting", tail)));
    }
    if let Some(tail) = model.tail_at_end(threshold) {
        found.push(("end", tail));
        return found;
    }
    let inversion = fourier::Inversion::plan(model, threshold, None, route::Limits::new(allowance), &job).unwrap();
    if let Some(Attempt::Found(tail)) = inversion.map(|plan| plan.run(&job).unwrap()) {
        found.push(("fourier", tail));
    }
    let halves = halves::Halves::plan(model, threshold, None, route::Limits::new(allowance), &job).unwrap();
    if let Some(Attempt::Found(tail)) = halves.map(|plan| plan.run(&job).unwrap()) {
        found.push(("halves", tail));
    }
    found
}
