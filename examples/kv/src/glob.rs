//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.

/// Whether all of `text` matches `pattern`, in O(pattern × text) time at worst.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    // In Redis not even `*` matches the empty string.
    if text.is_empty() {
        return pattern.is_empty();
    }
    // Only the latest star is ever worth giving more text.
    let mut latest_star: Option<(&[u8], &[u8])> = None;
    while let [byte, rest @ ..] = text {
        if let [b'*', after_star @ ..] = pattern {
            latest_star = Some((after_star, rest));
            pattern = after_star;
        } else if let Some(remaining) = match_byte(pattern, *byte) {
            (pattern, text) = (remaining, rest);
        } else if let Some(resume) = latest_star {
            (pattern, text) = resume;
            latest_star = text.get(1..).map(|rest| (pattern, rest));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of `pattern`, if its first element matches `byte`.
fn match_byte(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// Whether the class holds `byte`, and what follows it. An unclosed class ends with the pattern.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (one_end, other_end, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (one_end.min(other_end)..=one_end.max(other_end)).contains(&&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn each_element_matches_what_redis_matches() {
        for (pattern, hit, miss) in [
            ("h?llo", "hallo", "hllo"),
            ("h*llo", "hllllo", "hllol"),
            ("*", "x", ""),
            ("a*b*", "ab", "ba"),
            ("[a-c]x", "bx", "dx"),
            ("[c-a]", "b", "d"),
            ("[^ab]", "c", "a"),
            ("[\\]]", "]", "\\"),
            ("[ab", "b", "["),
            ("\\*", "*", "a"),
            ("a\\", "a\\", "a"),
        ] {
            assert!(matches(pattern.as_bytes(), hit.as_bytes()), "{pattern} against {hit}");
            assert!(!matches(pattern.as_bytes(), miss.as_bytes()), "{pattern} against {miss}");
        }
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        let pattern = "a*".repeat(500) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 2000]));
    }
}
