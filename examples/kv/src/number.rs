//! Numbers as Redis reads and writes them.

use std::fmt::Write;

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

/// Redis refuses a longer float unread.
const MAX_FLOAT_LEN: usize = 5 * 1024 - 1;
const DECIMALS: usize = 17;

/// Reads an integer in its one canonical form: no `+`, no spaces, no leading zeros, no `-0`.
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (sign, digits) = match text {
        [b'0'] => return Some(0),
        [b'-', b'1'..=b'9', ..] => (-1, &text[1..]),
        [b'1'..=b'9', ..] => (1, text),
        _ => return None,
    };
    digits.iter().try_fold(0_i64, |value, &digit| {
        let digit = i64::from(char::from(digit).to_digit(10)?);
        value.checked_mul(10)?.checked_add(sign * digit)
    })
}

/// C's `long double` on x86, which Redis computes with. In `f64`, 0.1 + 0.2 would not give 0.3.
#[derive(Clone, Copy, Debug)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// Reads what C's `strtold` reads, except NaN and numbers too large or small to hold.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_FLOAT_LEN {
            return None;
        }
        let mut text = str::from_utf8(text).ok()?.to_ascii_lowercase();
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
        if matches!(unsigned, "inf" | "infinity") {
            let infinity = X87DoubleExtended::INFINITY;
            return Some(Self(if text.starts_with('-') { -infinity } else { infinity }));
        }
        match unsigned.strip_prefix("0x") {
            Some(hex) if !is_numeral(hex, 16, 'p') => return None,
            Some(hex) if !hex.contains('p') => text.push_str("p0"),
            None if !is_numeral(unsigned, 10, 'e') => return None,
            _ => {}
        }
        let parsed = X87DoubleExtended::from_str_r(&text, Round::NearestTiesToEven).ok()?;
        let vanished = parsed.value.is_zero() && parsed.status.contains(Status::INEXACT);
        (parsed.value.is_finite() && !vanished).then_some(Self(parsed.value))
    }

    /// The sum, unless it is infinite or NaN.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let sum = (self.0 + other.0).value;
        sum.is_finite().then_some(Self(sum))
    }

    /// These seconds as milliseconds, rounded up, if they fit.
    pub fn to_millis(self) -> Option<i64> {
        let millis = (self.0 * X87DoubleExtended::from_u128(1000).value).value;
        let rounded = millis.to_i128_r(64, Round::TowardPositive, &mut false);
        (!rounded.status.contains(Status::INVALID_OP)).then_some(rounded.value as i64)
    }

    /// A finite number to 17 decimal places, with no exponent and no trailing zeros.
    pub fn to_decimal(self) -> String {
        // The value is significand × 2^exponent, exactly.
        let bits = self.0.to_bits();
        let significand = bits as u64;
        let exponent = ((bits >> 64) as i32 & 0x7fff).max(1) - 16383 - 63;

        let mut text = if exponent >= 0 {
            shifted_left(significand, exponent.unsigned_abs())
        } else {
            let scale = 10_u128.pow(DECIMALS as u32);
            let scaled = shifted_right(u128::from(significand) * scale, exponent.unsigned_abs());
            let fixed = format!("{}.{:0DECIMALS$}", scaled / scale, scaled % scale);
            fixed.trim_end_matches('0').trim_end_matches('.').to_owned()
        };
        if self.0.is_negative() && text != "0" {
            text.insert(0, '-');
        }
        text
    }
}

/// Whether `text` is digits with at most one point, then perhaps `marker` and an exponent.
fn is_numeral(text: &str, radix: u32, marker: char) -> bool {
    let is_digits = |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    let (significand, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    is_digits(&significand.replacen('.', "", 1), radix)
        && is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent), 10)
}

/// `value` ÷ 2^`bits`, rounded to nearest with ties to even.
fn shifted_right(value: u128, bits: u32) -> u128 {
    let Some(quotient) = value.checked_shr(bits) else { return 0 };
    let (remainder, half) = (value - (quotient << bits), 1 << (bits - 1));
    quotient + u128::from(remainder > half || (remainder == half && quotient % 2 == 1))
}

/// `value` × 2^`bits` in decimal, which can run to thousands of digits.
fn shifted_left(value: u64, mut bits: u32) -> String {
    const BASE: u128 = 10_u128.pow(20);
    let mut limbs = vec![u128::from(value)];
    while bits > 0 {
        let step = bits.min(60);
        let mut carry = 0;
        for limb in &mut limbs {
            let shifted = (*limb << step) + carry;
            (carry, *limb) = (shifted / BASE, shifted % BASE);
        }
        limbs.extend((carry > 0).then_some(carry));
        bits -= step;
    }
    let mut text = limbs.pop().unwrap_or_default().to_string();
    limbs.iter().rev().for_each(|limb| _ = write!(text, "{limb:020}"));
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn float(text: &str) -> Option<LongDouble> {
        LongDouble::parse(text.as_bytes())
    }

    #[test]
    fn sums_print_as_in_redis() {
        for (left, right, sum) in [
            ("0.1", "0.2", "0.3"),
            ("10.5", "0.1", "10.6"),
            ("5.0e3", "2.0e2", "5200"),
            ("0x1.8", "-4", "-2.5"),
            ("0", "-1e-30", "0"),
            ("1e30", "0", "1000000000000000000024696061952"),
        ] {
            let total = float(left).unwrap().checked_add(float(right).unwrap()).unwrap();
            assert_eq!(total.to_decimal(), sum);
        }
    }

    #[test]
    fn what_is_not_a_float_is_refused() {
        for text in ["", " 1", "1 ", ".", "1e", "0x", "1.2.3", "nan", "1e5000", "1e-5000", "--1"] {
            assert!(float(text).is_none(), "{text:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::protocol::seeded())]

        #[test]
        fn only_canonical_integers_are_read(text in "[-+ 0]?[0-9]{0,20}[ a]?") {
            let canonical = text.parse::<i64>().ok().filter(|value| value.to_string() == text);
            prop_assert_eq!(parse_integer(text.as_bytes()), canonical);
        }

        #[test]
        fn a_printed_float_can_be_read_again(
            text in "[-+]?(0x)?[0-9a.]{0,24}([ep][-+]?[0-9]{0,22})?"
        ) {
            if let Some(number) = float(&text) {
                prop_assert!(float(&number.to_decimal()).is_some());
            }
        }
    }
}
