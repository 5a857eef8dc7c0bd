//! Bringing content models to their simplest form, so that equal models give equal types.

use super::{Group, Particle, Term};

impl Particle {
    /// The simplest particle that takes the same children as this group, this many times.
    ///
    /// A group that can be empty gets a `min` of 0, so one occurrence always holds an element.
    pub(super) fn group(mut min: usize, max: usize, mut group: Group) -> Self {
        let mut written = std::mem::take(&mut group.particles);
        written.retain(|particle| particle.max > 0);
        if group.is_choice {
            if written.iter().any(|branch| branch.min == 0) {
                min = 0;
            }
            for mut branch in written.into_iter().filter(|branch| !branch.is_empty()) {
                branch.min = branch.min.max(1);
                // In a choice that repeats freely, a run of one branch is that branch chosen again.
                if max == usize::MAX && branch.min == 1 {
                    branch.max = 1;
                }
                match branch.term {
                    Term::Group(inner) if inner.is_choice && branch.max == 1 => {
                        group.particles.extend(inner.particles)
                    }
                    _ => group.particles.push(branch),
                }
            }
        } else {
            written.into_iter().for_each(|particle| particle.append_to(&mut group.particles));
            if group.particles.iter().all(|particle| particle.min == 0) {
                min = 0;
            }
        }
        match &group.particles[..] {
            [] => Self { min: 0, max, term: Term::Group(group) },
            [only] if only.min <= 1 || (min, max) == (1, 1) => Self {
                min: min.saturating_mul(only.min),
                max: max.saturating_mul(only.max),
                term: only.term.clone(),
            },
            _ => Self { min, max, term: Term::Group(group) },
        }
    }

    fn is_empty(&self) -> bool {
        self.max == 0 || matches!(&self.term, Term::Group(group) if group.particles.is_empty())
    }

    /// Adds it to a sequence, dissolved if it is a sequence itself and comes just once.
    pub(super) fn append_to(self, sequence: &mut Vec<Self>) {
        if self.is_empty() {
            return;
        }
        let once =
            |group: &Group| self.max == 1 && (self.min == 1 || group.particles.iter().all(|p| p.min == 0));
        match self.term {
            Term::Group(ref group) if !group.is_choice && once(group) => {
                sequence.extend_from_slice(&group.particles)
            }
            _ => sequence.push(self),
        }
    }
}
