//! Checks that every sampler and statistic is held to.

use super::Statistic;
use crate::design::{Cell, Dealer, Leverage, Margin, Randomisation, Stepper};
use crate::runtime::checks::assert_fits;
use crate::runtime::{Job, Seed};
use crate::special::ln_hypergeometric;

/// Walks at random, and checks each update, and what follows an undoing, against a fresh evaluation.
pub fn assert_updates_agree(statistic: &impl Statistic) {
    let (job, mut stream, randomisation) = (Job::with_threads(1), Seed(11).stream(), statistic.randomisation());
    let (mut stepper, mut places) = (Stepper::new(randomisation).unwrap(), vec![0; randomisation.items]);
    let (mut state, mut fresh) = (statistic.state().unwrap(), statistic.state().unwrap());
    for _ in 0..2 {
        stepper.draw(&mut places, &mut stream);
        let mut value = statistic.start(&mut state, stepper.enter(&places), &job).unwrap();
        for step in 0..60 {
            assert_eq!(value, statistic.evaluate(&mut fresh, stepper.enter(&places), &job).unwrap());
            let Some(proposal) = stepper.propose(&places, 3, &mut stream) else { continue };
            let proposed = statistic.update(&mut state, proposal.moves(), &job).unwrap();
            if step % 3 == 0 {
                statistic.undo(&mut state, proposal.moves());
            } else {
                stepper.take(&mut places, &proposal);
                value = proposed;
            }
        }
        stepper.leave(&places);
    }
}

/// Any one cell of a random table is hypergeometric. The margins call for each way of drawing in turn.
#[test]
fn drawn_and_walked_cells_follow_the_law() {
    const DRAWS: usize = 20_000;
    let job = Job::with_threads(1);
    for (rows, columns) in [
        (vec![900, 1100, 1000], vec![2000, 1000]),
        (vec![30, 40], vec![1; 70]),
        (vec![7, 9, 8], vec![3; 8]),
        (vec![2, 500, 3], vec![101; 5]),
        (vec![1, 40, 29], [vec![29, 1], vec![1; 40]].concat()),
    ] {
        let margin = |sizes: &[u32]| Margin::of_sizes(sizes.iter().copied()).unwrap();
        let (all, mut stream) = (Randomisation::new(margin(&rows), margin(&columns)).unwrap(), Seed(2).stream());
        let in_corner = |cells: &[Cell]| -> usize {
            cells.iter().filter(|cell| (cell.row, cell.column) == (0, 1)).map(|cell| cell.count as usize).sum()
        };
        let assert_law = |draw: &mut dyn FnMut() -> usize| {
            let mut seen = vec![0; rows[0] as usize + 1];
            (0..DRAWS).for_each(|_| seen[draw()] += 1);
            let chance = |k| ln_hypergeometric(k, all.rows.count() as u64, rows[0].into(), columns[1].into()).exp();
            assert_fits(seen.into_iter().zip((0..).map(|k| chance(k) * DRAWS as f64)));
        };
        let mut dealer = Dealer::new(&all).unwrap();
        dealer.restart();
        assert_law(&mut || in_corner(dealer.draw(&mut stream, &job).unwrap()));
        if all.items <= 30 {
            let heavy = |which| move |run| if run == which { 1e6 } else { 1.0 };
            let leverage = Leverage::new(&all, heavy(0), heavy(1)).unwrap();
            let (mut stepper, mut places) = (Stepper::new(&all).unwrap().with(&leverage), vec![0; all.items]);
            stepper.draw(&mut places, &mut stream);
            stepper.enter(&places);
            assert_law(&mut || {
                for _ in 0..20 * all.items {
                    stepper.propose(&places, 5, &mut stream).inspect(|proposal| stepper.take(&mut places, proposal));
                }
                in_corner(stepper.enter(&places))
            });
        }
    }
}
